//! The `keelmq` program.

mod address;
mod bench;
mod completions;
mod config;
mod demo;
mod dump;
mod failure;
mod get;
mod json;
mod logging;
mod mqsc;
mod process;
mod put;
mod serve;
mod size;
mod source;
mod startup;
mod status;
mod target;
mod trigger_monitor;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::failure::Failure;

/// A queue manager with IBM MQ's model and shared queues on Raft.
#[derive(Debug, Parser)]
#[command(name = "keelmq", version, after_help = "To see it work: keelmq demo")]
struct Program {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a queue manager, alone or as a member of a group
    Serve(Box<serve::Arguments>),
    /// Run a group of three on this machine, until Ctrl-C
    Demo(demo::Arguments),
    /// Run MQSC commands, which define and show objects
    Mqsc(mqsc::Arguments),
    /// Print every definition as MQSC that makes it again
    Dump(dump::Arguments),
    /// Put a message, files, or each line of standard input on a queue
    Put(Box<put::Arguments>),
    /// Print each message of a queue on a line, then remove it
    Get(get::Getting),
    /// Print each message of a queue on a line, and leave it there
    Browse(get::Arguments),
    /// Start the programs that triggered queues ask for
    TriggerMonitor(trigger_monitor::Arguments),
    /// Show whether a member can serve shared queues
    Status(status::Arguments),
    /// Measure throughput and latency, and check that nothing is lost
    Bench(bench::Arguments),
    /// Print a script that makes a shell complete these commands
    Completions(completions::Arguments),
}

impl Command {
    async fn run(self) -> Result<ExitCode, Failure> {
        match self {
            Self::Serve(arguments) => serve::run(*arguments).await,
            Self::Demo(arguments) => demo::run(arguments).await,
            Self::Mqsc(arguments) => Ok(mqsc::run(arguments).await),
            Self::Dump(arguments) => dump::run(arguments).await,
            Self::Put(arguments) => put::run(*arguments).await,
            Self::Get(arguments) => get::get(arguments).await,
            Self::Browse(arguments) => get::browse(arguments).await,
            Self::TriggerMonitor(arguments) => trigger_monitor::run(arguments).await,
            Self::Status(arguments) => status::run(arguments).await,
            Self::Bench(arguments) => bench::run(arguments).await,
            Self::Completions(arguments) => completions::run(&arguments, Program::command()),
        }
    }
}

fn main() -> ExitCode {
    let command = Program::parse().command;
    actix_rt::System::new().block_on(command.run()).unwrap_or_else(|failure| {
        failure.report();
        ExitCode::FAILURE
    })
}
