//! Turns a SERVICE's definition into a command, and keeps the files that go with it.

use std::{
    fs::{self, File, TryLockError},
    io,
    net::SocketAddr,
    os::unix::fs::OpenOptionsExt,
    path::{self, Path, PathBuf},
    process::Stdio,
};

use keelmq_model::{Name, Reason, Refusal, admin::Attributes, command_line, ledger::Stated};
use rustix::fs::OFlags;
use tokio::process::Command;

use super::Warnings;
use crate::{listener::reachable, programs::AllowedPrograms, settings::Settings};

const SERVER_PID: &str = "+MQ_SERVER_PID+";

/// The keywords of a program and of its arguments.
pub type Step = (&'static str, &'static str);
pub const START: Step = ("STARTCMD", "STARTARG");
pub const STOP: Step = ("STOPCMD", "STOPARG");

pub struct Launcher {
    pub member: Name,
    allowed: AllowedPrograms,
    address: SocketAddr,
    data: PathBuf,
    /// The folder above the one that holds this program.
    installation: PathBuf,
}

fn unusable(path: &Path, error: io::Error) -> Refusal {
    Refusal::new(Reason::RESOURCE_PROBLEM, format!("{path:?} cannot be opened: {error}"))
}

impl Launcher {
    pub fn new(settings: &Settings, address: SocketAddr) -> Self {
        let program = std::env::current_exe().unwrap_or_default();
        Self {
            member: settings.name.clone(),
            allowed: settings.allowed_programs.clone(),
            address: reachable(address),
            data: path::absolute(&settings.data).unwrap_or_else(|_| settings.data.clone()),
            installation: program.ancestors().nth(2).unwrap_or(Path::new("/")).into(),
        }
    }

    /// `server` is the process that a stop command is to end.
    pub fn command(
        &self,
        (name, definition): (&Name, &Attributes),
        (program, arguments): Step,
        server: Option<u32>,
        warnings: &mut Warnings,
    ) -> Result<Command, Refusal> {
        if server.is_none() && definition.text(arguments).contains(SERVER_PID) {
            let detail = format!("{arguments} has {SERVER_PID}, which only the STOPARG of a running SERVER can have");
            return Err(Refusal::new(Reason::ATTR_VALUE_ERROR, detail));
        }
        // Scripts write both +MQ_INSTALL_PATH+bin and +MQ_INSTALL_PATH+/bin.
        let [data, installation] = [&self.data, &self.installation].map(|path| path.join("").display().to_string());
        let server = server.unwrap_or_default().to_string();
        let inserts = [
            ("+QMNAME+", self.member.as_str()),
            (SERVER_PID, &server),
            ("+MQ_INSTALL_PATH+", &installation),
            ("+MQ_DATA_PATH+", &data),
            ("+MQ_Q_MGR_DATA_PATH+", &data),
        ];
        let filled = |keyword| command_line::fill(definition.text(keyword).trim(), &inserts);
        let mut command = self.allowed.command(&filled(program))?;
        // Splitting comes first, so that a path with a blank in it stays one argument.
        let words = command_line::split(arguments, definition.text(arguments))?;
        command.args(words.iter().map(|word| command_line::fill(word, &inserts)));
        command.env("KEELMQ_QMNAME", self.member.as_str()).env("KEELMQ_SERVICE", name.as_str());
        command.env("KEELMQ_SERVER", self.address.to_string());
        command.stdout(self.output("STDOUT", &filled("STDOUT"), warnings)?);
        command.stderr(self.output("STDERR", &filled("STDERR"), warnings)?);
        Ok(command)
    }

    /// Output goes to one folder, as an administrator could otherwise add to any file of the member's, such as the one
    /// that lists the allowed programs.
    fn output(&self, keyword: &str, written: &str, warnings: &mut Warnings) -> Result<Stdio, Refusal> {
        if written.is_empty() || written == "/dev/null" {
            return Ok(Stdio::null());
        }
        let (written, folder) = (Path::new(written), self.data.join("errors"));
        let Some(file_name) = written.file_name() else {
            return Err(Refusal::new(Reason::ATTR_VALUE_ERROR, format!("{keyword} must name a file, not {written:?}")));
        };
        let path = folder.join(file_name);
        if folder.join(written) != path {
            warnings.push(format!("{keyword} goes to {path:?}, as a service's output is kept in that folder"));
        }
        // Opening a named pipe would block the member.
        let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32;
        let open = || File::options().append(true).create(true).mode(0o640).custom_flags(flags).open(&path);
        fs::create_dir_all(&folder).and_then(|()| open()).map(Stdio::from).map_err(|error| unusable(&path, error))
    }

    /// Locks an empty file, to be a server's standard input. The lock lasts as long as the server does, so that a member
    /// that was killed does not start a second one. `None` if it is held.
    pub fn lock(&self, name: &Name) -> Result<Option<File>, Refusal> {
        let path = self.file(name, "lock");
        let open = || File::options().read(true).append(true).create(true).open(&path);
        let file = fs::create_dir_all(self.data.join("services")).and_then(|()| open());
        let file = file.map_err(|error| unusable(&path, error))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(unusable(&path, error)),
        }
    }

    /// Notes a server's process id, which serves only to tell people where to look.
    pub fn note_process(&self, name: &Name, process: u32) {
        _ = fs::write(self.file(name, "pid"), format!("{process}\n"));
    }

    /// Says that a server that this member does not watch is still running.
    pub fn left_over(&self, name: &Name) -> String {
        let process = fs::read_to_string(self.file(name, "pid")).ok().and_then(|text| text.trim().parse::<u32>().ok());
        let process = process.map(|id| format!(", as process {id} or one that it made")).unwrap_or_default();
        format!(
            "{name} still runs from an earlier start{process}; {} does not watch it, so end it by hand",
            self.member
        )
    }

    fn file(&self, name: &Name, extension: &str) -> PathBuf {
        // No name holds a hyphen.
        self.data.join("services").join(format!("{}.{extension}", name.as_str().replace('/', "-")))
    }
}
