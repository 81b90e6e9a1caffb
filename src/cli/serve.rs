//! `keelmq serve`.

use std::{future::pending, process::ExitCode};

use keelmq_actors::Member;
use tracing::{info, warn};

use crate::{
    config::{Config, Flags},
    failure::Failure,
    logging,
    process::{self, Interrupts},
    startup::Scripts,
};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    flags: Flags,
    /// Stop when standard input closes, so as not to outlive a parent
    #[arg(long, hide = true)]
    until_stdin_closes: bool,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let mut interrupts = Interrupts::catch()?;
    let Config { settings, scripts, warnings } = Config::load(arguments.flags, std::env::vars_os())?;
    logging::start()?;
    warnings.iter().for_each(|warning| warn!("{warning}"));
    process::raise_file_limit();

    let name = settings.name.clone();
    let scripts = Scripts::read(scripts, name.clone())?;
    let role = settings.group.as_ref().map_or("a lone manager".into(), |group| format!("a member of {}", group.name));
    let data = settings.data.clone();
    let member = Member::start(settings).await.map_err(Failure::new)?;
    let amqp = member.amqp_address().map_or(String::new(), |address| format!(" and for AMQP on {address}"));
    info!("{name}, {role}, keeps its data in {data:?} and listens on {}{amqp}", member.listen_address());
    warn!("{name} is open: with no security configured, it ignores credentials and lets every caller do everything");

    let work = async {
        member.ready().await;
        info!("{name} is ready");
        scripts.run(member.listen_address()).await;
        member.start_controlled().await;
        pending().await
    };
    let fault = tokio::select! {
        fault = member.failed() => Some(fault),
        () = work => None,
        () = interrupts.next() => None,
        () = member.dismissed() => None,
        () = process::stdin_closed(), if arguments.until_stdin_closes => None,
    };
    if let Some(fault) = fault {
        return Err(Failure(fault));
    }
    info!("{name} is stopping");
    member.stop().await;
    info!("{name} has stopped");
    Ok(ExitCode::SUCCESS)
}
