//! `keelmq status`.

use std::{process::ExitCode, time::Duration};

use keelmq_model::{Name, Reason, Refusal, admin::MemberStatus};
use tokio::time::timeout;

use crate::{
    failure::{Failure, print},
    target::Target,
};

/// Long enough for an election.
const READY_WAIT: Duration = Duration::from_secs(3);

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let client = arguments.target.connect().await?;
    // A member may believe in a leader that is gone, so only an answer from that leader counts.
    let served = matches!(timeout(READY_WAIT, client.ready()).await, Ok(Ok(())));
    let mut status = client.status().await?;
    status.ready &= served;
    match arguments.json {
        true => print(serde_json::to_string_pretty(&status).map_err(Failure::new)?)?,
        false => print(describe(&status))?,
    }
    let name = &status.name;
    let trouble = match status.structures.iter().find(|structure| structure.repairing) {
        Some(structure) => format!("{name} is receiving a snapshot of {}; wait for it to finish", structure.name),
        None if status.ready => return Ok(ExitCode::SUCCESS),
        None => format!("{name} is not in touch with a leader that has a quorum; start the members that are down"),
    };
    Err(Refusal::new(Reason::Q_MGR_NOT_AVAILABLE, trouble).into())
}

fn describe(status: &MemberStatus) -> String {
    let role = status.group.as_ref().map_or("a lone manager".into(), |group| format!("a member of {group}"));
    let mut text = format!("{}, {role}, is {}", status.name, if status.ready { "ready" } else { "not ready" });
    for structure in &status.structures {
        let voters: Vec<_> = structure.voters.iter().map(Name::as_str).collect();
        text += &format!(
            "\nStructure {}\n  leader      {} (term {})\n  voters      {}\n  applied     {}\n  checkpoint  {}",
            structure.name,
            structure.leader.as_ref().map_or("none", Name::as_str),
            structure.term,
            voters.join(", "),
            structure.applied,
            structure.checkpoint,
        );
        if structure.repairing || structure.snapshots_received > 0 {
            let now = if structure.repairing { ", and one is arriving" } else { "" };
            text += &format!("\n  snapshots   {} received{now}", structure.snapshots_received);
        }
    }
    text
}
