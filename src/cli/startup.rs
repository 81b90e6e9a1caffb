//! The MQSC scripts that a member runs at every start.

use std::{fs::File, io::Read, net::SocketAddr, path::PathBuf, time::Duration};

use keelmq_actors::reachable;
use keelmq_client::Client;
use keelmq_model::{Name, Reason, Refusal};
use keelmq_mqsc::{Inserts, MAX_SCRIPT_LENGTH, Options, Session, Step, Tally, Wording};
use tracing::{info, warn};

use crate::{
    failure::Failure,
    mqsc::{
        PIECE_LENGTH,
        call::{inserts, perform},
        unreadable,
    },
};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct Scripts {
    scripts: Vec<(PathBuf, Vec<u8>)>,
}

impl Scripts {
    /// Reads every script to its end, so that one that is unreadable stops the member before it starts.
    pub fn read(paths: Vec<PathBuf>, member: Name) -> Result<Self, Failure> {
        let mut scripts = Vec::new();
        for path in paths {
            let mut bytes = Vec::new();
            File::open(&path)
                .and_then(|file| file.take(MAX_SCRIPT_LENGTH as u64 + 1).read_to_end(&mut bytes))
                .map_err(|error| unreadable(path.display(), error))?;
            let (mut session, mut pieces) =
                (session(Inserts::new(member.clone(), member.clone(), ""), true), bytes.chunks(PIECE_LENGTH));
            loop {
                match session.step() {
                    Step::Read => session.feed(pieces.next().unwrap_or_default()),
                    Step::Unreadable(why) => return Err(unreadable(path.display(), why)),
                    Step::Finished => break,
                    _ => {}
                }
            }
            scripts.push((path, bytes));
        }
        Ok(Self { scripts })
    }

    /// Runs them in order through the member that listens on `address`, and logs how they went.
    pub async fn run(self, address: SocketAddr) {
        if self.scripts.is_empty() {
            return;
        }
        let address = reachable(address);
        let client = loop {
            match Client::connect(address.to_string()).await {
                Ok(client) => break client,
                Err(refusal) => pause_after(&refusal).await,
            }
        };
        for script in &self.scripts {
            self.run_one(script, &client).await;
        }
        client.close().await;
    }

    async fn run_one(&self, (path, bytes): &(PathBuf, Vec<u8>), client: &Client) {
        let (mut session, mut pieces) = (session(inserts(client), false), bytes.chunks(PIECE_LENGTH));
        loop {
            match session.step() {
                Step::Read => session.feed(pieces.next().unwrap_or_default()),
                Step::Call(call) => session.answer(loop {
                    // Nobody is there to run the script again, so it outwaits a lost quorum.
                    match perform(client, call.clone()).await {
                        Err(refusal) if refusal.reason == Reason::Q_MGR_NOT_AVAILABLE => pause_after(&refusal).await,
                        answer => break answer,
                    }
                }),
                Step::Report { line, text, trouble: true } => {
                    text.lines().for_each(|text| warn!("{path:?}, line {line}: {text}"));
                }
                Step::Echo(_) | Step::Report { .. } => {}
                Step::Unreadable(_) | Step::Finished => break,
            }
        }
        let Tally { read, syntax_errors, not_processed } = session.tally();
        match syntax_errors + not_processed {
            0 => info!("ran {path:?}: {read} of {read} MQSC commands succeeded"),
            failed => warn!("ran {path:?}: {failed} of {read} MQSC commands failed"),
        }
    }
}

fn session(inserts: Inserts, check_only: bool) -> Session {
    Session::new(Options { inserts, check_only, wording: Wording { severity: true } })
}

async fn pause_after(refusal: &Refusal) {
    warn!("the start-up scripts are waiting: {refusal}");
    tokio::time::sleep(RETRY_PAUSE).await;
}
