//! The programs that a file allows.

use std::{os::unix::fs::PermissionsExt, path::PathBuf};

use keelmq_actors::programs::AllowedPrograms;

use crate::{failure::Failure, source::Written};

/// Programs whose arguments say what to run. A version number may follow the name.
const RUNNERS: &[&str] = &[
    "ash", "bash", "busybox", "csh", "dash", "env", "fish", "java", "keelmq", "ksh", "node", "nohup", "perl", "php",
    "python", "ruby", "sh", "su", "sudo", "timeout", "xargs", "zsh",
];

pub fn allowed(list: &[Written], warnings: &mut Vec<String>) -> Result<AllowedPrograms, Failure> {
    let absolute = |text: &str| match PathBuf::from(text) {
        path if path.is_absolute() => Ok(path),
        _ => Err(format!("write the absolute path of {text:?}, since PATH is never searched")),
    };
    let paths: Vec<PathBuf> = list.iter().map(|written| written.parse(absolute)).collect::<Result<_, _>>()?;
    for path in &paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if RUNNERS.contains(&name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')) {
            warnings
                .push(format!("allowing {path:?} lets an administrator run anything; allow a script that calls it"));
        } else if !path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0) {
            warnings.push(format!("the allowed program {path:?} is not an executable file"));
        }
    }
    Ok(AllowedPrograms(paths))
}
