//! Starting and ending this member's spells as leader.
//!
//! A tenure is one [`Structure`] actor. Whatever goes wrong in it, from a lost election to one refused entry, ends it
//! and all its sessions, and the members say everything again to the next. So there is one way to recover.

use std::{pin::pin, rc::Rc, time::Duration};

use actix::{Actor, Addr};
use futures_util::{StreamExt, stream};
use keelmq_model::{
    Name,
    ledger::EntryWriter,
    relay::{Down, Up},
};
use keelmq_replication::{Leadership, Replica, line::Line};
use tokio::{
    sync::{oneshot, watch},
    time::{sleep, timeout},
};

use super::{Open, Structure};
use crate::clock::wall_ms;

/// A new leader is refused until a majority has answered it once.
const RETRY_GAPS: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(100));
/// How long a member that takes this one for the leader waits for its tenure to begin.
const WELCOME_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Tenures(watch::Receiver<Option<Addr<Structure>>>);

impl Tenures {
    pub fn start(replica: Rc<Replica>) -> Self {
        let (current, receiver) = watch::channel(None);
        actix_rt::spawn(lead_when_elected(replica, current));
        Self(receiver)
    }

    /// Gives a member's line to the current tenure, or drops it if there is none.
    pub async fn open_session(&self, member: Name, line: Line<Down, Up>) {
        let mut current = self.0.clone();
        if let Ok(Ok(tenure)) = timeout(WELCOME_TIMEOUT, current.wait_for(Option::is_some)).await
            && let Some(structure) = &*tenure
        {
            structure.do_send(Open { member, line });
        }
    }
}

async fn lead_when_elected(replica: Rc<Replica>, current: watch::Sender<Option<Addr<Structure>>>) {
    let mut leadership = replica.leadership();
    let mut is_restart = replica.voters().len() == 1;
    loop {
        let Leadership { leader, term } = leadership.borrow_and_update().clone();
        let tenures = async {
            while leader.as_ref() == Some(&replica.peers.identity.member) {
                take_over(&replica, term, is_restart).await;
                is_restart = false;
                let (alive, ended) = oneshot::channel();
                current.send_replace(Some(Structure::new(replica.clone(), term, alive).start()));
                _ = ended.await;
                current.send_replace(None);
            }
            std::future::pending().await
        };
        tokio::select! {
            () = tenures => {}
            _ = leadership.changed() => drop(current.send_replace(None)),
        }
    }
}

/// Returns once an entry of this tenure has been applied, and with it all that came before.
async fn take_over(replica: &Rc<Replica>, term: u64, is_restart: bool) {
    let mut gap = RETRY_GAPS.0;
    loop {
        let mut entry = EntryWriter::new(wall_ms(), 0, 0);
        entry.require_flush();
        if is_restart {
            entry.restart();
        }
        if pin!(replica.clone().propose(term, stream::iter([entry.finish()]))).next().await.is_some() {
            return;
        }
        sleep(gap).await;
        gap = RETRY_GAPS.1.min(gap * 2);
    }
}
