//! `keelmq mqsc`, which stands in for runmqsc.

use std::{
    env, fmt,
    fs::File,
    io::{self, BufRead, BufReader, IsTerminal, Read, Write},
    path::PathBuf,
    process::ExitCode,
    time::Duration,
};

use keelmq_client::Client;
use keelmq_model::{Name, Reason, Refusal, admin::Shown};
use keelmq_mqsc::{Call, Options, Session, Step, Tally, Wording};
use tokio::{task::spawn_blocking, time::timeout};

use crate::{
    failure::{Failure, remark, unprintable},
    target::Target,
};

/// How much of a script is read at a time.
pub const PIECE_LENGTH: usize = 16 << 10;
const SOME_FAILED: u8 = 10;
const NOT_RUN: u8 = 20;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Exits 0 if every command succeeded, 10 if some did not, and 20 if the script could not be run."
)]
pub struct Arguments {
    /// Run only against the member or group of this name
    #[arg(value_name = "QMGR")]
    manager: Option<Name>,
    /// Read the script from this file instead of standard input
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// Check the script without a server, and run nothing
    #[arg(short = 'v', long)]
    check: bool,
    /// Leave the script's lines out of the report
    #[arg(short = 'e', long)]
    no_echo: bool,
    /// Give up on a command that has had no answer for this long
    #[arg(short, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(1..=999_999))]
    wait: Option<u64>,
    /// Connect as a client, as it always does
    #[arg(short = 'c')]
    _client: bool,
    /// Has no effect, but skips the line of a redirected script that runmqsc takes for the password
    #[arg(short, value_name = "USER")]
    user: Option<String>,
    /// Has no effect: commands go straight to --server
    #[arg(short = 'm', value_name = "QMGR")]
    via: Option<String>,
    #[command(flatten)]
    target: Target,
}

pub async fn run(arguments: Arguments) -> ExitCode {
    match try_run(&arguments).await {
        Ok(tally) if tally.all_succeeded() => ExitCode::SUCCESS,
        Ok(_) => ExitCode::from(SOME_FAILED),
        Err(failure) => {
            failure.report();
            ExitCode::from(NOT_RUN)
        }
    }
}

async fn try_run(arguments: &Arguments) -> Result<Tally, Failure> {
    let severity = env::var_os("AMQ_DIAGNOSTIC_MSG_SEVERITY").is_none_or(|value| value != "0");
    let wording = Wording { severity };
    if arguments.via.is_some() {
        remark("Warning: -m has no effect. Commands go straight to the members that --server names.");
    }
    let script = Script::open(arguments)?;
    let client = if arguments.check { None } else { Some(connect(arguments, wording).await?) };
    let manager = client.as_ref().and_then(Client::member).or_else(|| arguments.manager.clone());
    let manager = manager.map_or_else(|| Name::new("QM1"), Ok).map_err(Failure::new)?;

    print(&wording.opening(&manager))?;
    if arguments.file.is_none() && io::stdin().is_terminal() {
        remark("Type MQSC commands, such as DISPLAY QLOCAL(*), and END to leave.");
    }
    let mut session = Session::new(Options { manager, check_only: arguments.check, wording });
    let ending = converse(&mut session, script, client.as_ref(), arguments).await;
    let tally = session.tally();
    print(&tally.to_string())?;
    ending?;
    if let Some(client) = client {
        client.close().await;
    }
    Ok(tally)
}

async fn connect(arguments: &Arguments, wording: Wording) -> Result<Client, Failure> {
    let options = keelmq_client::Options { manager: arguments.manager.clone(), ..arguments.target.options()? };
    Client::connect(options).await.map_err(|refusal| Failure::new(wording.refusal(&refusal).trim_end()))
}

async fn converse(
    session: &mut Session,
    mut script: Script,
    client: Option<&Client>,
    arguments: &Arguments,
) -> Result<(), Failure> {
    // Each further command would wait just as long, and might rely on the one that failed.
    let mut cut_off = None;
    loop {
        match session.step() {
            Step::Read => script = script.read_into(session).await?,
            Step::Echo(_) if arguments.no_echo => {}
            Step::Echo(text) => print(&text)?,
            Step::Call(call) => {
                let client = client.expect("a check makes no calls");
                let answer = within(arguments.wait, perform(client, call)).await;
                cut_off = answer.as_ref().err().filter(|refusal| is_cut_off(refusal)).cloned();
                session.answer(answer);
            }
            Step::Report { line, text, .. } => {
                print(&text)?;
                if let Some(refusal) = cut_off {
                    return Err(
                        Failure::from(refusal).and(format_args!("Nothing after the command on line {line} ran."))
                    );
                }
            }
            Step::Unreadable(why) => return Err(unreadable(&script.name, why)),
            Step::Finished => return Ok(()),
        }
    }
}

pub async fn perform(client: &Client, call: Call) -> Result<Vec<Shown>, Refusal> {
    match call {
        Call::Administer(alteration) => client.administer(alteration).await.map(|()| Vec::new()),
        Call::Display(kind, pattern) => client.display(kind, pattern).await,
    }
}

async fn within<T>(seconds: Option<u64>, call: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
    let Some(seconds) = seconds else { return call.await };
    timeout(Duration::from_secs(seconds), call).await.unwrap_or_else(|_| {
        let detail = format!("no answer came within -w {seconds}; the command may still take effect");
        Err(Refusal::new(Reason::CALL_INTERRUPTED, detail))
    })
}

/// Whether the group, rather than the command, is at fault.
fn is_cut_off(refusal: &Refusal) -> bool {
    matches!(
        refusal.reason,
        Reason::Q_MGR_NOT_AVAILABLE
            | Reason::CALL_INTERRUPTED
            | Reason::CONNECTION_BROKEN
            | Reason::HOST_NOT_AVAILABLE
            | Reason::Q_MGR_QUIESCING
    )
}

/// A reader that has left, as `grep -q` does, is no reason to leave a script half run.
fn print(text: &str) -> Result<(), Failure> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(unprintable(error)),
        _ => Ok(()),
    }
}

pub fn unreadable(name: impl fmt::Display, why: impl fmt::Display) -> Failure {
    Failure(format!("cannot read {name}: {why}"))
}

struct Script {
    name: String,
    input: Box<dyn Read + Send>,
}

impl Script {
    fn open(arguments: &Arguments) -> Result<Self, Failure> {
        if arguments.user.is_some() {
            remark("Warning: -u has no effect, because this release checks no credentials.");
        }
        if let Some(path) = &arguments.file {
            let name = path.display().to_string();
            let input = Box::new(File::open(path).map_err(|error| unreadable(&name, error))?);
            return Ok(Self { name, input });
        }
        let (name, mut input) = ("standard input".to_owned(), BufReader::new(io::stdin()));
        if arguments.user.is_some() && !io::stdin().is_terminal() {
            remark("Warning: the first line is skipped, because with -u runmqsc takes it for the password.");
            input.skip_until(b'\n').map_err(|error| unreadable(&name, error))?;
        }
        Ok(Self { name, input: Box::new(input) })
    }

    /// Reads on another thread, so that the connection stays alive while someone types.
    async fn read_into(mut self, session: &mut Session) -> Result<Self, Failure> {
        let reading = spawn_blocking(move || {
            let mut piece = vec![0; PIECE_LENGTH];
            let length = self.input.read(&mut piece).map_err(|error| unreadable(&self.name, error))?;
            piece.truncate(length);
            Ok::<_, Failure>((self, piece))
        });
        let (script, piece) = reading.await.map_err(Failure::new)??;
        session.feed(&piece);
        Ok(script)
    }
}
