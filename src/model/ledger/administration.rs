//! Commands, as far as they concern queues and their messages. The catalogue does the rest.

use super::{Ledger, ManagerRules, Origin, Queue, turn::Turn};
use crate::{
    Name, Outcome, Reason, Refusal,
    admin::{Alteration, ObjectType},
};

/// The most messages that one MOVE QLOCAL takes, since nothing else is applied meanwhile.
pub const MAX_MOVED: u64 = 1_000_000;

impl Ledger {
    pub(super) fn administer(&mut self, alteration: &Alteration, turn: &mut Turn) -> Outcome {
        match alteration {
            Alteration::Clear { queue } => return self.settled_queue(queue).map(|queue| drop(queue.clear(turn))),
            Alteration::Move { from, to, add } => return self.move_messages(from, to, *add, turn),
            Alteration::ResetStatistics { queue } => {
                return self.local_queue(queue.as_str()).map(|queue| queue.reset_statistics(turn.time_ms));
            }
            Alteration::Delete { kind: ObjectType::LocalQueue, name, purge } => {
                self.queue(name.as_str()).map_or(Ok(()), |queue| may_delete(queue, *purge))?;
            }
            _ => {}
        }
        self.redefine(alteration, turn)
    }

    pub(super) fn create(&mut self, model: &str, name: &Name, turn: &mut Turn) -> Outcome {
        self.catalogue.create_dynamic(model, name, turn.time_ms)?;
        self.follow(ObjectType::LocalQueue, name.as_str(), turn);
        Ok(())
    }

    pub(super) fn discard(&mut self, name: &Name, purge: bool, turn: &mut Turn) -> Outcome {
        let queue = self.local_queue(name.as_str())?;
        match queue.rules.origin {
            Origin::TemporaryDynamic => {}
            Origin::PermanentDynamic => may_delete(queue, purge)?,
            Origin::Defined => {
                let detail = format!("{name} is not a dynamic queue, so only DELETE QLOCAL deletes it");
                return Err(Refusal::new(Reason::OPTION_NOT_VALID_FOR_TYPE, detail));
            }
        }
        self.redefine(&Alteration::Delete { kind: ObjectType::LocalQueue, name: name.clone().into(), purge }, turn)
    }

    fn redefine(&mut self, alteration: &Alteration, turn: &mut Turn) -> Outcome {
        for (kind, name) in self.catalogue.apply(alteration, turn.time_ms)? {
            self.follow(kind, name.as_str(), turn);
        }
        Ok(())
    }

    /// Brings the rules and the queues into line with an object's definition.
    pub(super) fn follow(&mut self, kind: ObjectType, name: &str, turn: &mut Turn) {
        turn.applied.redefined.push((kind, name.into()));
        match (kind, Name::new(name), self.catalogue.get(kind, name)) {
            (ObjectType::QueueManager, ..) => self.rules = ManagerRules::of(self.catalogue.manager()),
            (ObjectType::LocalQueue, Ok(name), Some(stated)) => {
                let new = || Queue::new(name.clone(), stated, turn.time_ms);
                let queue = self.queues.entry(name.clone()).or_insert_with(new);
                queue.redefine(stated);
                match queue.rules.origin {
                    Origin::TemporaryDynamic => self.temporary.insert(name),
                    _ => self.temporary.remove(&name),
                };
            }
            (ObjectType::LocalQueue, Ok(name), None) => {
                if self.queues.remove(&name).is_some_and(|queue| queue.uncommitted() > 0) {
                    self.units.forget_queue(&name);
                }
                self.temporary.remove(&name);
                turn.news(&name).was_cleared = true;
            }
            _ => {}
        }
    }

    fn move_messages(&mut self, from: &Name, to: &Name, add: bool, turn: &mut Turn) -> Outcome {
        let source = self.settled_queue(from)?;
        let (count, target) = (source.depth(), self.local_queue(to.as_str())?.depth());
        let refuse = |reason, detail| Err(Refusal::new(reason, detail));
        if from == to {
            return refuse(Reason::COMMAND_FAILED, format!("the messages of {from} are there already"));
        }
        if target > 0 && !add {
            return refuse(Reason::Q_NOT_EMPTY, format!("{to} has CURDEPTH({target}); TYPE(ADD) adds to those"));
        }
        if count > MAX_MOVED {
            return refuse(
                Reason::RESOURCE_PROBLEM,
                format!("{from} has over {MAX_MOVED} messages, the most for a MOVE"),
            );
        }
        self.queues[to].admits(count, self.queues[from].has_persistent())?;
        let moved = self.settled_queue(from)?.clear(turn);
        let target = self.local_queue(to.as_str())?;
        moved.for_each(|(parcel, due_ms)| target.accept(parcel, due_ms, turn));
        Ok(())
    }

    fn local_queue(&mut self, name: &str) -> Result<&mut Queue, Refusal> {
        self.queues.get_mut(name).ok_or_else(|| Refusal::unknown_queue(name))
    }

    /// A queue that no unit of work is using.
    fn settled_queue(&mut self, name: &Name) -> Result<&mut Queue, Refusal> {
        let queue = self.local_queue(name.as_str())?;
        is_settled(queue, Reason::OBJECT_IN_USE).map(|()| queue)
    }
}

fn is_settled(queue: &Queue, reason: Reason) -> Outcome {
    match (&queue.name, queue.uncommitted()) {
        (_, 0) => Ok(()),
        (name, count) => Err(Refusal::new(
            reason,
            format!("{name} has {count} uncommitted puts and gets; wait for their units to end"),
        )),
    }
}

fn may_delete(queue: &Queue, purge: bool) -> Outcome {
    is_settled(queue, Reason::Q_NOT_EMPTY)?;
    match (&queue.name, queue.depth()) {
        (name, depth @ 1..) if !purge => {
            let detail = format!("{name} has CURDEPTH({depth}); add PURGE to delete its messages with it");
            Err(Refusal::new(Reason::Q_NOT_EMPTY, detail))
        }
        _ => Ok(()),
    }
}
