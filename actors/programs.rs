//! The only way in which a member or a trigger monitor starts a program.

use std::{
    path::{Path, PathBuf},
    process::Stdio,
};

use keelmq_model::{Reason, Refusal};
use tokio::process::Command;
use tracing::{info, warn};

/// The programs that the configuration file allows, by their absolute paths.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct AllowedPrograms(pub Vec<PathBuf>);

impl AllowedPrograms {
    /// A command for the program at `path`, in a process group of its own and with nothing on its standard input.
    ///
    /// Paths are compared as text, and the one that runs is the file's. If links were followed to find a match, whoever
    /// can make a link could move it between the check and the start.
    pub fn command(&self, path: &str) -> Result<Command, Refusal> {
        let Some(program) = self.0.iter().find(|allowed| *allowed == Path::new(path)) else {
            let advice = match Path::new(path).is_absolute() {
                true => "add it to allowed_programs in the configuration file",
                false => "write its absolute path, as allowed_programs in the configuration file has it",
            };
            return Err(Refusal::new(Reason::NOT_AUTHORIZED, format!("{path:?} is not an allowed program; {advice}")));
        };
        let mut command = Command::new(program);
        // These are this process's settings, which would misdirect a program that runs `keelmq`.
        for (variable, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"KEELMQ_")) {
            command.env_remove(variable);
        }
        command.stdin(Stdio::null()).process_group(0);
        Ok(command)
    }
}

/// Starts `command`, which the log calls `label`. Returns its process id, and a future that waits for its end.
pub fn spawn(label: String, mut command: Command) -> Result<(u32, impl Future<Output = ()> + Send), Refusal> {
    let mut child = command.spawn().map_err(|error| {
        let detail = format!("{:?} cannot be started: {error}", command.as_std().get_program());
        Refusal::new(Reason::COMMAND_FAILED, detail)
    })?;
    let id = child.id().unwrap_or_default();
    info!("{label} has started as process {id}");
    let ending = async move {
        match child.wait().await {
            Ok(status) if status.success() => info!("{label}, process {id}, has ended"),
            Ok(status) => warn!("{label}, process {id}, has ended with {status}"),
            Err(error) => warn!("{label}, process {id}, is lost: {error}"),
        }
    };
    Ok((id, ending))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_listed_path_is_allowed() {
        let allowed = AllowedPrograms(vec!["/opt/app/run".into()]);
        for same in ["/opt/app/run", "/opt//app/./run"] {
            assert_eq!(allowed.command(same).unwrap().as_std().get_program(), "/opt/app/run");
        }
        for other in
            ["", "run", "./run", "opt/app/run", "/opt/app", "/opt/app/run2", "/opt/x/../app/run", "/opt/app/run -v"]
        {
            assert_eq!(allowed.command(other).unwrap_err().reason, Reason::NOT_AUTHORIZED, "{other}");
        }
    }
}
