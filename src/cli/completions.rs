//! `keelmq completions`.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap_complete::Shell;

use crate::failure::{Failure, unprintable};

#[derive(Debug, clap::Args)]
#[command(after_help = "For this session of bash: source <(keelmq completions bash)")]
pub struct Arguments {
    /// The shell that will read the script
    shell: Shell,
}

pub fn run(arguments: &Arguments, mut program: clap::Command) -> Result<ExitCode, Failure> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut program, "keelmq", &mut script);
    io::stdout().write_all(&script).map_err(unprintable)?;
    Ok(ExitCode::SUCCESS)
}
