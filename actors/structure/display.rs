//! Answers to DISPLAY, from a ledger that is known to be current.

use keelmq_model::{
    Reason, Refusal,
    admin::{Attributes, Key, ObjectType, PAGE_LENGTH, Page, Query, Shown, Value},
    attribute,
};

use super::{Structure, sessions::Caller};

impl Structure {
    pub(super) fn display(&self, caller: Caller, query: &Query) -> Result<Page, Refusal> {
        let (ledger, identity) = (self.replica.storage.ledger(), &self.replica.peers.identity);
        let found = match query.kind {
            ObjectType::QueueManager => {
                let member = self.sessions.member(caller.session).unwrap_or(&identity.member);
                vec![(member.into(), ledger.catalogue().manager().clone())]
            }
            _ => self.replica.storage.definitions(query, PAGE_LENGTH + 1).map_err(|error| {
                Refusal::new(Reason::RESOURCE_PROBLEM, format!("{} cannot read its view: {error}", identity.member))
            })?,
        };
        let show = |(name, mut attributes): (Key, Attributes)| {
            let mut add = |keyword: &str, value| _ = attributes.insert(keyword.into(), value);
            match (query.kind, name.to_name()) {
                (ObjectType::QueueManager, _) => {
                    add("QSGNAME", Value::Text(identity.group.as_ref().map(ToString::to_string).unwrap_or_default()));
                }
                (ObjectType::LocalQueue, Some(name)) => {
                    let depth = ledger.queue(name.as_str()).map_or(0, |queue| queue.depth());
                    let getters = self.queues.inputs(&name).map_or(0, |inputs| inputs.getters());
                    add("CURDEPTH", Value::Number(depth as i64));
                    add("IPPROCS", Value::Number(getters as i64));
                    add("OPPROCS", Value::Number(self.register.outputs(&name) as i64));
                }
                _ => {}
            }
            attribute::complete(query.kind, &mut attributes);
            Shown { kind: query.kind, name, attributes }
        };
        Ok(found.into_iter().map(show).collect())
    }
}
