//! One `keelmq` process.

use std::{
    ffi::OsStr,
    fs,
    io::Write,
    os::unix::process::CommandExt,
    process::{Child, ChildStdin, Command, Stdio},
    thread,
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::eventually;

/// The program with these arguments, and none of the caller's `KEELMQ_*` settings but the log level.
pub fn keelmq(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_keelmq"));
    for (variable, _) in std::env::vars_os() {
        if variable.to_string_lossy().starts_with("KEELMQ_") && variable != "KEELMQ_LOG" {
            command.env_remove(variable);
        }
    }
    command.args(arguments);
    command
}

/// A running process. Dropping it kills it, and shows what it said if the test is failing.
#[derive(Debug)]
pub struct Process {
    label: String,
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    /// Starts `command` with a pipe for its standard input.
    pub fn spawn(command: &mut Command) -> Self {
        Self::spawn_with_stdout(command, None)
    }

    /// Like [`spawn`](Self::spawn), with standard output sent elsewhere if `elsewhere` is given.
    pub fn spawn_with_stdout(command: &mut Command, elsewhere: Option<Stdio>) -> Self {
        let label = command.get_args().map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ");
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command.stdout(elsewhere.unwrap_or_else(|| stdout.reopen().unwrap().into())).stderr(stderr.reopen().unwrap());
        // In a process group of its own, a frozen process is hung up on if the test dies.
        let child = command.stdin(Stdio::piped()).process_group(0).spawn().unwrap();
        Self { label, child, stdout, stderr }
    }

    pub fn stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().expect("standard input is taken once")
    }

    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    pub fn stderr(&self) -> String {
        read(&self.stderr)
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn signal(&mut self, signal: Signal) {
        assert!(self.is_running(), "keelmq {} has ended", self.label);
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for it to end.
    #[track_caller]
    pub fn wait(&mut self) -> Run {
        let status = eventually(&format!("keelmq {} ends", self.label), || self.child.try_wait().unwrap());
        let bytes = fs::read(self.stdout.path()).unwrap();
        Run { code: status.code(), stdout: String::from_utf8_lossy(&bytes).into(), bytes, stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            let said = self.stderr();
            let lines: Vec<_> = said.lines().collect();
            eprintln!("---- keelmq {} ----\n{}", self.label, lines[lines.len().saturating_sub(100)..].join("\n"));
        }
    }
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file.path()).unwrap_or_default()).into()
}

/// What a process left when it ended.
#[derive(Debug)]
pub struct Run {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    /// Standard output, exactly.
    pub bytes: Vec<u8>,
    pub stderr: String,
}

impl Run {
    /// Runs `command` to its end with `input` on standard input.
    #[track_caller]
    pub fn of(command: &mut Command, input: impl Into<Vec<u8>>) -> Self {
        let mut process = Process::spawn(command);
        let (mut stdin, input) = (process.stdin(), input.into());
        // The command may end without reading it all.
        thread::spawn(move || _ = stdin.write_all(&input));
        process.wait()
    }

    /// Asserts exit 0, and gives standard output.
    #[track_caller]
    pub fn succeeds(self) -> String {
        assert_eq!(self.code, Some(0), "standard error: {}", self.stderr);
        self.stdout
    }

    /// Asserts exit 1, with each of `words` on standard error.
    #[track_caller]
    pub fn fails_with(self, words: &[&str]) -> Self {
        assert_eq!(self.code, Some(1), "standard error: {}", self.stderr);
        for word in words {
            assert!(self.stderr.contains(word), "{word:?} is missing from: {}", self.stderr);
        }
        self
    }
}
