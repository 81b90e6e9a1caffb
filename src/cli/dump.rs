//! `keelmq dump`, which stands in for dmpmqcfg.

use std::{
    io::{self, Write},
    process::ExitCode,
};

use keelmq_model::admin::Pattern;
use keelmq_mqsc::{dump, dumped_types};

use crate::{
    failure::{Failure, unprintable},
    mqsc::call::display,
    target::Target,
};

#[derive(Debug, clap::Args)]
#[command(after_help = "To copy the definitions: keelmq dump --server OLD | keelmq mqsc --server NEW")]
pub struct Arguments {
    /// Leave out the objects and values that a new queue manager has anyway
    #[arg(long)]
    brief: bool,
    #[command(flatten)]
    target: Target,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let client = arguments.target.connect().await?;
    // Nothing is printed until all is read, so that a failure leaves no script that looks whole.
    let objects = display(&client, &dumped_types(), &Pattern::Prefix(String::new())).await?;
    let (owner, version) = (client.first_contact().group.clone(), env!("CARGO_PKG_VERSION"));
    client.close().await;
    let heading = format!("* The definitions of {owner}, from KeelMQ {version}. To replay them: keelmq mqsc -f FILE");
    writeln!(io::stdout(), "{heading}\n\n{}", dump(&objects, arguments.brief).trim_end()).map_err(unprintable)?;
    Ok(ExitCode::SUCCESS)
}
