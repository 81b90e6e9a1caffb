//! Answers to DISPLAY, from a ledger that is known to be current.

mod connections;

use keelmq_model::{
    Name, Reason, Refusal,
    admin::{Attributes, Key, ObjectType, PAGE_LENGTH, Page, Query, Shown, Value},
    attribute::{self, moment},
    ledger::{Counts, Queue},
};

use super::{Structure, sessions::Caller};
use crate::clock::wall_ms;

fn number(keyword: &str, figure: u64) -> (String, Value) {
    (keyword.into(), Value::Number(figure.try_into().unwrap_or(i64::MAX)))
}

fn text(keyword: &str, text: impl ToString) -> (String, Value) {
    (keyword.into(), Value::Text(text.to_string()))
}

fn page(kind: ObjectType, found: impl IntoIterator<Item = (Key, Attributes)>) -> Page {
    let show = |(name, mut attributes)| {
        attribute::complete(kind, &mut attributes);
        Shown { kind, name, attributes }
    };
    found.into_iter().map(show).collect()
}

fn statistics(counts: Counts, until_ms: u64) -> Attributes {
    Attributes::from([
        number("HIQDEPTH", counts.high_depth),
        number("MSGSIN", counts.puts),
        number("MSGSOUT", counts.gets),
        number("RESETINT", until_ms.saturating_sub(counts.since_ms) / 1000),
    ])
}

impl Structure {
    pub(super) fn display(&self, caller: Caller, query: &Query) -> Result<Page, Refusal> {
        use ObjectType::*;
        let member = self.sessions.member(caller.session).unwrap_or(&self.replica.peers.identity.member);
        Ok(match query.kind {
            QueueManager => page(query.kind, [(member.into(), self.manager())]),
            ManagerStatus => page(query.kind, [(member.into(), self.manager_status(member))]),
            Connection => self.connections(query),
            QueueHandle | ConnectionHandle => self.handles(query),
            LocalQueue | QueueStatus | QueueStatistics | PastQueueStatistics => {
                let ledger = self.replica.storage.ledger();
                let found = self.definitions(&Query { kind: LocalQueue, ..query.clone() })?.into_iter();
                let measured = found.filter_map(|(name, mut attributes)| {
                    attributes.extend(self.measure(query.kind, ledger.queue(name.as_str())?));
                    Some((name, attributes))
                });
                page(query.kind, measured)
            }
            _ => page(query.kind, self.definitions(query)?),
        })
    }

    fn definitions(&self, query: &Query) -> Result<Vec<(Key, Attributes)>, Refusal> {
        self.replica.storage.definitions(query, PAGE_LENGTH + 1).map_err(|error| {
            let member = &self.replica.peers.identity.member;
            Refusal::new(Reason::RESOURCE_PROBLEM, format!("{member} cannot read its view: {error}"))
        })
    }

    fn group_name(&self) -> &str {
        self.replica.peers.identity.group.as_ref().map_or("", Name::as_str)
    }

    fn manager(&self) -> Attributes {
        let mut attributes = self.replica.storage.ledger().catalogue().manager().clone();
        attributes.extend([text("QSGNAME", self.group_name())]);
        attributes
    }

    fn manager_status(&self, member: &Name) -> Attributes {
        let identity = &self.replica.peers.identity;
        let in_touch = identity.founders.iter().filter(|founder| self.sessions.of(founder).is_some()).count();
        let connections = self.register.connections().values().filter(|present| present.member == *member);
        Attributes::from([
            number("CONNS", connections.count() as u64),
            text("GRPNAME", self.group_name()),
            text("LEADER", &identity.member),
            text("QUORUM", format!("{in_touch}/{}", identity.founders.len())),
        ])
    }

    fn measure(&self, kind: ObjectType, queue: &Queue) -> Attributes {
        let (figures, now_ms) = (&queue.statistics, wall_ms());
        match kind {
            ObjectType::QueueStatistics => return statistics(figures.counts, now_ms),
            ObjectType::PastQueueStatistics => return statistics(figures.before_reset, figures.counts.since_ms),
            _ => {}
        }
        let mut measured = Attributes::from([
            number("CURDEPTH", queue.depth()),
            number("IPPROCS", self.queues.inputs(&queue.name).map_or(0, |inputs| inputs.getters()) as u64),
            number("OPPROCS", self.register.outputs(&queue.name) as u64),
        ]);
        if kind == ObjectType::QueueStatus {
            let age_s = queue.index.oldest_arrival_s().map_or(0, |then| (now_ms / 1000).saturating_sub(then.into()));
            let uncommitted = match queue.uncommitted() {
                0 => text("UNCOM", "NO"),
                count => number("UNCOM", count),
            };
            measured.extend([number("MSGAGE", age_s), uncommitted]);
            measured.extend(moment(["LPUTDATE", "LPUTTIME"], figures.last_put_ms));
            measured.extend(moment(["LGETDATE", "LGETTIME"], figures.last_get_ms));
        }
        measured
    }
}
