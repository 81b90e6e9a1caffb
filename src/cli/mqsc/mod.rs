//! `keelmq mqsc`, which stands in for runmqsc.

pub mod call;
mod script;
mod terminal;

use std::{
    env, fmt,
    io::{self, IsTerminal, Write},
    path::PathBuf,
    process::ExitCode,
    time::Duration,
};

use keelmq_client::Client;
use keelmq_model::{Name, Reason, Refusal};
use keelmq_mqsc::{Inserts, Options, Session, Step, Tally, Wording};
use tokio::time::timeout;

use self::{call::perform, script::Script, terminal::Terminal};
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
    let inserts = inserts(client.as_ref(), arguments)?;

    print(&wording.opening(&inserts.manager))?;
    let is_typed = arguments.file.is_none() && io::stdin().is_terminal();
    let input = if is_typed && io::stdout().is_terminal() {
        print("HELP lists the commands, Tab completes, and END leaves.\n")?;
        Input::Terminal(Box::new(Terminal::open(client.clone())?))
    } else {
        if is_typed {
            remark("Type MQSC commands, such as DISPLAY QLOCAL(*), and END to leave.");
        }
        Input::Script(script)
    };
    let mut session = Session::new(Options { inserts, check_only: arguments.check, wording });
    let ending = converse(&mut session, input, client.as_ref(), arguments).await;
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

fn inserts(client: Option<&Client>, arguments: &Arguments) -> Result<Inserts, Failure> {
    let Some(client) = client else {
        let manager = arguments.manager.clone().map_or_else(|| Name::new("QM1"), Ok).map_err(Failure::new)?;
        return Ok(Inserts::new(manager.clone(), manager, "127.0.0.1:1414"));
    };
    Ok(call::inserts(client))
}

async fn converse(
    session: &mut Session,
    mut input: Input,
    client: Option<&Client>,
    arguments: &Arguments,
) -> Result<(), Failure> {
    // Each further command would wait just as long, and might rely on the one that failed.
    let mut cut_off = None;
    loop {
        match session.step() {
            Step::Read => {
                input = match input {
                    Input::Script(script) => Input::Script(script.read_into(session).await?),
                    Input::Terminal(terminal) => Input::Terminal(terminal.read_into(session).await?),
                }
            }
            Step::Echo(text) => match &mut input {
                Input::Terminal(terminal) => session.take_latest().iter().for_each(|latest| terminal.remember(latest)),
                Input::Script(_) if arguments.no_echo => {}
                Input::Script(_) => print(&text)?,
            },
            Step::Call(call) => {
                let client = client.expect("a check makes no calls");
                let answer = within(arguments.wait, perform(client, call)).await;
                cut_off = answer.as_ref().err().filter(|refusal| is_cut_off(refusal)).cloned();
                session.answer(answer);
            }
            Step::Report { line, text, .. } => {
                print(&text)?;
                if let (Some(refusal), Input::Script(_)) = (cut_off.take(), &input) {
                    return Err(
                        Failure::from(refusal).and(format_args!("Nothing after the command on line {line} ran."))
                    );
                }
            }
            Step::Unreadable(why) => match &input {
                Input::Script(script) => return Err(unreadable(&script.name, why)),
                Input::Terminal(_) => return Err(unreadable("the terminal", why)),
            },
            Step::Finished => return Ok(()),
        }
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

enum Input {
    Script(Script),
    Terminal(Box<Terminal>),
}
