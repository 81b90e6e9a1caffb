//! Answers to questions, from a ledger that is known to be current.

use keelmq_model::{
    Reason, Refusal,
    admin::{Attributes, ObjectType, PAGE_LENGTH, Page, Query, Shown, Value},
    attribute,
    operation::{Answer, Inquiry, Mode},
};

use super::{Structure, sessions::Caller};

impl Structure {
    pub(super) fn answer(&self, caller: Caller, inquiry: &Inquiry) -> Result<Answer, Refusal> {
        match inquiry {
            Inquiry::Open(name) if self.replica.storage.ledger().queue(name.as_str()).is_none() => {
                Err(Refusal::unknown_queue(name.as_str()))
            }
            Inquiry::Open(_) | Inquiry::Ready | Inquiry::Status => Ok(Answer::Done),
            Inquiry::Display(query) => self.display(caller, query).map(Answer::Page),
        }
    }

    fn display(&self, caller: Caller, query: &Query) -> Result<Page, Refusal> {
        let (ledger, identity) = (self.replica.storage.ledger(), &self.replica.peers.identity);
        let mut found = match query.kind {
            ObjectType::QueueManager => {
                let member = self.sessions.member(caller.session).unwrap_or(&identity.member);
                vec![(member.clone(), ledger.catalogue().manager().clone())]
            }
            ObjectType::LocalQueue => self.replica.storage.definitions(query, PAGE_LENGTH + 1).map_err(|error| {
                Refusal::new(Reason::RESOURCE_PROBLEM, format!("{} cannot read its view: {error}", identity.member))
            })?,
        };
        let more = found.len() > PAGE_LENGTH;
        found.truncate(PAGE_LENGTH);
        let show = |(name, mut attributes): (keelmq_model::Name, Attributes)| {
            let mut add = |keyword: &str, value| _ = attributes.insert(keyword.into(), value);
            match query.kind {
                ObjectType::QueueManager => {
                    add("QSGNAME", Value::Text(identity.group.as_ref().map(ToString::to_string).unwrap_or_default()));
                }
                ObjectType::LocalQueue => {
                    let depth = ledger.queue(name.as_str()).map_or(0, |queue| queue.index.depth());
                    let getters = self.queues.modes(&name).filter(|mode| *mode == Mode::Get).count();
                    add("CURDEPTH", Value::Number(depth as i64));
                    add("IPPROCS", Value::Number(getters as i64));
                }
            }
            attribute::complete(query.kind, &mut attributes);
            Shown { kind: query.kind, name, attributes }
        };
        Ok(Page { objects: found.into_iter().map(show).collect(), more })
    }
}
