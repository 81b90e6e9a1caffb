//! This process and the system around it.

use std::{io, thread};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::oneshot,
};

use crate::failure::Failure;

/// SIGTERM and SIGINT, caught from the moment that this is made.
pub struct Interrupts([Signal; 2]);

impl Interrupts {
    pub fn catch() -> Result<Self, Failure> {
        let catch = |kind| signal(kind).map_err(|error| Failure(format!("cannot catch signals: {error}")));
        Ok(Self([catch(SignalKind::terminate())?, catch(SignalKind::interrupt())?]))
    }

    pub async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

/// Ends when standard input does. A parent that holds the pipe closes it however it dies.
pub async fn stdin_closed() {
    let (sender, closed) = oneshot::channel();
    thread::spawn(move || sender.send(io::copy(&mut io::stdin(), &mut io::sink())));
    let _ = closed.await;
}

/// Raises the limit on open files to make room for `connections`, and returns how many there is room for.
pub fn make_room_for(connections: usize) -> usize {
    /// For the log, the view and the links between members.
    const OTHER_FILES: u64 = 512;
    const GENEROUS: u64 = 1 << 20;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let needed = connections as u64 + OTHER_FILES;
    // Some systems refuse a limit that their own maximum allows.
    let raised = [GENEROUS.max(needed), needed].into_iter().map(|wanted| wanted.min(maximum.unwrap_or(u64::MAX))).find(
        |&wanted| {
            current.is_some_and(|current| current < wanted)
                && setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum }).is_ok()
        },
    );
    raised.or(current).map_or(connections, |limit| limit.min(needed).saturating_sub(OTHER_FILES) as usize)
}
