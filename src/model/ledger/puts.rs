//! The way in: resolving a queue's name, and the checks on a put.

use std::num::NonZeroU64;

use serde::{Deserialize, Serialize};

use super::{
    Door, Extra, Ledger, Parcel, Place, Queue, Slot, Stated, place,
    record::{Particulars, Put},
    turn::Turn,
};
use crate::{
    MessageKey, Name, Outcome, Reason, Refusal,
    admin::ObjectType,
    message::{Id, MAX_BODY_LENGTH},
    operation::{Opened, PART_LENGTH, Stamp},
};

/// Parts whose put has not come this long after the last of them are dropped.
pub const STAGING_LIMIT_MS: u64 = 600_000;
/// While this many reports are owed, puts that ask for more are refused.
const MAX_OWED_REPORTS: usize = 65_536;

/// The leading parts of a message that is on its way in.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Staged {
    pub parts: Vec<Place>,
    pub time_ms: u64,
    /// That of the last part.
    sequence: u64,
}

/// A put that has passed its checks.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Accepted {
    pub parcel: Parcel,
    pub due_ms: u64,
    /// The message id, if its sender chose it.
    pub id: Option<Id>,
}

impl Accepted {
    /// Stores it, unless it is a duplicate.
    pub fn store(self, queue: &mut Queue, turn: &mut Turn) {
        if !queue.is_duplicate(self.id.as_ref(), turn.time_ms) {
            queue.note_id(self.id, turn.time_ms);
            queue.accept(self.parcel, self.due_ms, turn);
        }
    }
}

impl Put<'_> {
    fn particulars(&self) -> Particulars {
        self.particulars.as_deref().copied().unwrap_or_default()
    }

    /// The length of the whole body.
    fn whole_length(&self, parts: &[Place]) -> u64 {
        let leading = parts.iter().map(|part| u64::from(part.length) - place::CHECKSUM_LENGTH as u64);
        leading.sum::<u64>() + u64::from(self.length)
    }

    pub(super) fn parcel(&self, parts: Vec<Place>, place: Place, door: Door, time_ms: u64) -> Parcel {
        let slot = Slot {
            key: MessageKey(0),
            expires_ms: self.lifetime_ms.and_then(|lifetime| NonZeroU64::new(time_ms.saturating_add(lifetime))),
            place,
            tags: self.tags,
            arrived_s: 0,
            backout_count: 0,
            priority: self.priority.unwrap_or(door.default_priority),
            persistent: self.persistent.unwrap_or(door.default_persistent),
        };
        if parts.is_empty() && self.particulars.is_none() {
            return Parcel { slot, extra: None };
        }
        let Particulars { group, reports, .. } = self.particulars();
        let group = group.map(|member| (member, self.whole_length(&parts) as u32));
        let extra = Extra { parts, group, reports, dead_letter: None };
        Parcel { slot, extra: (extra != Extra::default()).then(|| Box::new(extra)) }
    }
}

impl Ledger {
    /// What the name of any type of queue leads to.
    pub fn open(&self, name: &Name) -> Result<Opened, Refusal> {
        let kind = self.catalogue.queue_type(name.as_str()).ok_or_else(|| Refusal::unknown_queue(name.as_str()))?;
        let base = if kind == ObjectType::AliasQueue { self.target(name.as_str())? } else { name.clone() };
        Ok(Opened { kind, base })
    }

    /// Why there is no local queue of this name to put to or get from.
    pub fn not_local(&self, name: &str, is_put: bool) -> Refusal {
        let (reason, detail) = match self.catalogue.queue_type(name) {
            None => return Refusal::unknown_queue(name),
            Some(ObjectType::RemoteQueue) if is_put => {
                (Reason::FUNCTION_NOT_SUPPORTED, "is a remote queue, and this release has no channels to reach one")
            }
            Some(ObjectType::RemoteQueue) => {
                (Reason::OPTION_NOT_VALID_FOR_TYPE, "is a remote queue, which has no gets")
            }
            Some(ObjectType::ModelQueue) => (Reason::Q_TYPE_ERROR, "is a model; open it to make a queue, and use that"),
            Some(_) => (Reason::Q_TYPE_ERROR, "is not a local queue; open it, and use the queue that it leads to"),
        };
        Refusal::new(reason, format!("{name} {detail}"))
    }

    fn target(&self, alias: &str) -> Result<Name, Refusal> {
        let stated = self.catalogue.get(ObjectType::AliasQueue, alias).ok_or_else(|| self.not_local(alias, true))?;
        let refuse = |reason, what: &str| {
            let target = stated.text("TARGET");
            Err(Refusal::new(
                reason,
                format!("the alias {alias} has TARGET({target}), {what}; ALTER QALIAS changes it"),
            ))
        };
        match (stated.name("TARGET"), self.catalogue.queue_type(stated.text("TARGET"))) {
            _ if stated.text("TARGTYPE") == "TOPIC" => {
                refuse(Reason::FUNCTION_NOT_SUPPORTED, "a topic, and this release does not publish")
            }
            (Some(target), Some(ObjectType::LocalQueue | ObjectType::RemoteQueue)) => Ok(target),
            (Some(_), Some(_)) => refuse(Reason::ALIAS_BASE_Q_TYPE_ERROR, "which is an alias or a model"),
            _ => refuse(Reason::UNKNOWN_ALIAS_BASE_Q, "which does not exist"),
        }
    }

    /// The local queue that a put to `name` reaches, and the defaults that go with that name.
    pub(super) fn destination(&self, name: &str) -> Result<(&Queue, Door), Refusal> {
        if let Some(queue) = self.queues.get(name) {
            return Ok((queue, queue.rules.door));
        }
        let target = self.target(name)?;
        let queue = self.queues.get(&target).ok_or_else(|| self.not_local(target.as_str(), true))?;
        match self.catalogue.get(ObjectType::AliasQueue, name).map(Door::of) {
            Some(door) if !door.put_inhibited => Ok((queue, door)),
            _ => Err(Refusal::new(
                Reason::PUT_INHIBITED,
                format!("{name} has PUT(DISABLED); ALTER QALIAS can enable it"),
            )),
        }
    }

    /// Takes the `count` parts that came straight before a change. After a gap, any parts are another message's.
    pub(super) fn take_parts(&mut self, stamp: Option<&Stamp>, count: u32) -> Result<Vec<Place>, Refusal> {
        let staged = stamp.and_then(|Stamp { id, .. }| {
            self.staged.remove(&id.conversation).filter(|staged| count > 0 && staged.sequence == id.sequence - 1)
        });
        Some(staged.unwrap_or_default().parts).filter(|parts| parts.len() == count as usize).ok_or_else(missing_parts)
    }

    pub(super) fn stage(&mut self, stamp: Option<&Stamp>, index: u32, part: Place, time_ms: u64) -> Outcome {
        let mut parts = self.take_parts(stamp, index)?;
        let Stamp { id, .. } =
            stamp.filter(|_| parts.len() < MAX_BODY_LENGTH / PART_LENGTH).ok_or_else(missing_parts)?;
        parts.push(part);
        self.staged.insert(id.conversation, Staged { parts, time_ms, sequence: id.sequence });
        Ok(())
    }

    /// `stamp` is that of whoever asked, if anyone did.
    pub(super) fn put(
        &mut self,
        put: &Put,
        (parts, place): (Vec<Place>, Place),
        stamp: Option<&Stamp>,
        turn: &mut Turn,
    ) -> Outcome {
        let (queue, door) = self.destination(put.queue)?;
        self.check_length(queue, put.whole_length(&parts))?;
        let parcel = put.parcel(parts, place, door, turn.time_ms);
        if self.owed.len() >= MAX_OWED_REPORTS && parcel.reports().wants_any() {
            let detail = format!("{MAX_OWED_REPORTS} reports are still to be put; try again in a moment");
            return Err(Refusal::new(Reason::RESOURCE_PROBLEM, detail));
        }
        // A sender that tries again must be told of success, however full the queue has become.
        if !queue.is_duplicate(put.id.as_ref(), turn.time_ms) {
            queue.admits(1, parcel.slot.persistent)?;
        }
        let Particulars { unit, deliver_at_ms, .. } = put.particulars();
        let (name, accepted) = (queue.name.clone(), Accepted { parcel, due_ms: deliver_at_ms, id: put.id });
        match (unit, self.queues.get_mut(&name)) {
            (Some(unit), Some(queue)) => {
                self.units.join(unit, stamp, 1, self.rules.max_unit_messages, turn)?.puts.push((name, accepted));
                queue.pending += 1;
                turn.news(&queue.name);
            }
            (None, Some(queue)) => accepted.store(queue, turn),
            (_, None) => {}
        }
        Ok(())
    }

    fn check_length(&self, queue: &Queue, length: u64) -> Outcome {
        let (name, limits) = (&queue.name, (queue.rules.max_length, self.rules.max_length));
        let (reason, detail) = match limits {
            (limit, _) if length > limit => (
                Reason::MSG_TOO_BIG_FOR_Q,
                format!("{length} bytes is over the MAXMSGL of {name}, {limit}; ALTER QLOCAL can raise it"),
            ),
            (_, limit) if length > limit => (
                Reason::MSG_TOO_BIG_FOR_Q_MGR,
                format!(
                    "{length} bytes for {name} is over the queue manager's MAXMSGL, {limit}; ALTER QMGR can raise it"
                ),
            ),
            _ => return Ok(()),
        };
        Err(Refusal::new(reason, detail))
    }
}

fn missing_parts() -> Refusal {
    Refusal::new(Reason::RESOURCE_PROBLEM, "parts of a long message did not arrive in time or in order; put it again")
}
