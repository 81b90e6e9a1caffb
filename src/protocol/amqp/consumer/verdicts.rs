//! What a consumer does with the client's word about a delivery.

use keelmq_model::{
    MessageKey, Outcome,
    operation::{Change, MAX_KEYS, Mode},
};

use super::{Consumer, Standing};
use crate::amqp::{
    channel::{Unsettled, taken_back},
    link::Cause,
    member::{Member, Purpose},
    performative::{State, Verdict},
    transaction::TransactionId,
    turn::{Shared, Turn, Usage},
};

const BACKED_OUT: Verdict = Verdict::Modified { failed: true, undeliverable_here: false };

impl Consumer {
    /// Acts on a delivery that has been taken from the session's unsettled ones.
    ///
    /// Only an accept waits for its transaction. Any other verdict hands the message back, as a rollback would too.
    pub fn on_verdict(&mut self, id: u32, key: MessageKey, state: State, settled: bool, shared: &mut Shared) {
        self.forget(1, &mut shared.usage);
        // With no verdict and no default it goes back: Proton settles that way all that a freed link had prefetched.
        let verdict = match (state.verdict.or(self.default_outcome), state.transaction) {
            (verdict, _) if self.terms.mode == Mode::Browse => verdict,
            (Some(Verdict::Accepted), Some(transaction)) if self.enlist(transaction, key, shared) => {
                if !settled {
                    shared.transactions.hold(transaction, self.id, id);
                    shared.usage.unsettled += 1;
                }
                return;
            }
            (Some(Verdict::Accepted), Some(_)) => Some(BACKED_OUT),
            (Some(Verdict::Accepted), None) if !settled => return self.accepted.push((id, key)),
            (verdict, _) => verdict,
        };
        if let (Some(verdict), false) = (verdict, settled) {
            self.verdicts.add(id, true, verdict.into(), None);
        }
        self.dispose(key, verdict, state.verdict.is_none(), &mut shared.member);
    }

    fn enlist(&mut self, transaction: TransactionId, key: MessageKey, shared: &mut Shared) -> bool {
        if self.standing != Standing::Attached {
            shared.transactions.spoil(transaction, &taken_back());
            return false;
        }
        shared.transactions.enlist(transaction, &self.terms.queue, key, &mut shared.member)
    }

    /// Settles a delivery whose transaction has ended.
    pub fn on_concluded(&mut self, id: u32, is_committed: bool) {
        self.verdicts.add(id, true, if is_committed { Verdict::Accepted } else { BACKED_OUT }.into(), None);
    }

    /// An error ends the link, because clients take any settlement as the proof that their accept held.
    pub fn on_removed(&mut self, delivery_ids: Vec<u32>, outcome: Outcome) -> Outcome {
        self.removals -= 1;
        outcome?;
        delivery_ids.into_iter().for_each(|id| self.verdicts.add(id, true, Verdict::Accepted.into(), None));
        Ok(())
    }

    pub(super) fn remove_accepted(&mut self, member: &mut Member) {
        for accepted in std::mem::take(&mut self.accepted).chunks(MAX_KEYS) {
            let (delivery_ids, keys) = accepted.iter().copied().unzip();
            member.change(
                self.id,
                Change::Remove { queue: self.terms.queue.clone(), keys },
                Purpose::Accept(delivery_ids),
            );
            self.removals += 1;
        }
    }

    /// `seen` says that the client may have acted on the message, for it has not said otherwise.
    fn dispose(&mut self, key: MessageKey, verdict: Option<Verdict>, seen: bool, member: &mut Member) {
        let (failed, barred) = match verdict {
            _ if self.terms.mode == Mode::Browse || self.standing != Standing::Attached => return,
            Some(Verdict::Accepted) => return member.remove(&self.terms.queue, key),
            // A message is never dropped. It stays for other consumers, unless the ledger moves it aside.
            Some(Verdict::Rejected) => (true, true),
            Some(Verdict::Modified { failed, undeliverable_here }) => (failed, undeliverable_here),
            Some(Verdict::Released) | None => (false, false),
        };
        self.has_backed_out |= failed;
        if barred {
            member.bar(self.consumer(), key);
        }
        match verdict {
            Some(Verdict::Rejected) => member.reject(&self.terms.queue, key),
            _ if failed => member.back_out(&self.terms.queue, key),
            _ => member.release(self.consumer(), key, seen),
        }
    }

    pub(super) fn forget(&mut self, deliveries: usize, usage: &mut Usage) {
        self.unsettled -= deliveries;
        usage.unsettled -= deliveries;
    }

    /// Disposes of all that the client has not settled.
    pub(super) fn hand_back(&mut self, cause: Cause, turn: &mut Turn) {
        if self.unsettled == 0 {
            return;
        }
        let (verdict, seen) = match cause {
            // Qpid JMS settles all that its application has had before it closes. The rest was only prefetched, and
            // its default outcome would count that towards BOTHRESH.
            Cause::Client if turn.flush.shared.is_qpid_jms => (None, false),
            Cause::Client => (self.default_outcome, true),
            Cause::Broken => (Some(BACKED_OUT), true),
            Cause::Error | Cause::Quiesce => (None, true),
        };
        let member = &mut turn.flush.shared.member;
        turn.channel.take_back(self.id.handle(), |Unsettled { key, .. }| self.dispose(key, verdict, seen, member));
        self.forget(self.unsettled, &mut turn.flush.shared.usage);
    }
}
