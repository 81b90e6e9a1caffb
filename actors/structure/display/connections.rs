//! The connections to every member, and the queues that they have open.

use std::collections::BTreeMap;

use keelmq_model::{
    Name,
    admin::{Attributes, Key, ObjectType, Page, Query, Value},
    attribute::moment,
    dispatch::Access,
    operation::Claim,
    register::Present,
};

use super::{Structure, number, page, text};

/// A queue that a connection has open.
struct Handle<'a> {
    connection: u64,
    /// Tells it from the connection's other handles with the same kind of access.
    number: u64,
    queue: &'a Name,
    alias: Option<&'a Name>,
    /// `None` for output.
    access: Option<Access>,
}

fn id(number: u64) -> String {
    format!("{number:016X}")
}

fn identity(present: &Present) -> Attributes {
    let visitor = &present.visitor;
    let address =
        visitor.address.rsplit_once(':').map(|(host, port)| format!("{}({port})", host.trim_matches(['[', ']'])));
    Attributes::from([
        text("APPLDESC", &visitor.protocol),
        text("APPLTAG", &visitor.application),
        text("CONNAME", address.as_ref().unwrap_or(&visitor.address)),
        text("QMNAME", &present.member),
    ])
}

impl Handle<'_> {
    fn key(&self, kind: ObjectType) -> Key {
        let (connection, number) = (id(self.connection), id(self.number));
        let side = if self.access.is_some() { "IN" } else { "OUT" };
        match kind {
            ObjectType::QueueHandle => Key::of_parts([self.queue.as_str(), &connection, side, &number]),
            _ => Key::of_parts([&connection, self.queue.as_str(), side, &number]),
        }
    }

    fn attributes(&self) -> Attributes {
        let (input, option) = match self.access {
            None => ("NO", "MQOO_OUTPUT"),
            Some(Access::Browse) => ("NO", "MQOO_BROWSE"),
            Some(Access::Shared) => ("SHARED", "MQOO_INPUT_SHARED"),
            Some(Access::Exclusive) => ("EXCL", "MQOO_INPUT_EXCLUSIVE"),
            Some(Access::Standby) => ("STANDBY", "MQOO_INPUT_EXCLUSIVE"),
        };
        let yes_if = |condition| if condition { "YES" } else { "NO" };
        Attributes::from([
            text("BROWSE", yes_if(self.access == Some(Access::Browse))),
            text("CONN", id(self.connection)),
            text("HSTATE", if matches!(self.access, None | Some(Access::Standby)) { "INACTIVE" } else { "ACTIVE" }),
            text("INPUT", input),
            text("OBJNAME", self.alias.unwrap_or(self.queue)),
            ("OPENOPTS".into(), Value::List(vec![option.into()])),
            text("OUTPUT", yes_if(self.access.is_none())),
        ])
    }
}

impl Structure {
    pub(super) fn connections(&self, query: &Query) -> Page {
        let ledger = self.replica.storage.ledger();
        let all = self.register.connections().iter().map(|(number, present)| (Key::from(&*id(*number)), present));
        let found = all.filter(|(key, _)| query.wants(key)).map(|(key, present)| {
            let units = present.claims.iter().filter_map(|claim| match claim {
                Claim::Unit(unit) => ledger.units().get(unit),
                _ => None,
            });
            let oldest = units.min_by_key(|unit| unit.position);
            let mut attributes = identity(present);
            attributes.extend([
                // Each leader numbers connections afresh.
                text("EXTCONN", format!("{:032X}", self.term)),
                text("UOWSTATE", if oldest.is_some() { "ACTIVE" } else { "NONE" }),
                oldest.map_or_else(|| text("UOWLOG", ""), |unit| number("UOWLOG", unit.position)),
            ]);
            for keywords in [["UOWSTDA", "UOWSTTI"], ["UOWLOGDA", "UOWLOGTI"]] {
                attributes.extend(moment(keywords, oldest.map(|unit| unit.began_ms)));
            }
            (key, attributes)
        });
        page(query.kind, found)
    }

    pub(super) fn handles(&self, query: &Query) -> Page {
        let connections = self.register.connections();
        let inputs = self.queues.consumers().map(|(holder, queue, input)| Handle {
            connection: holder.connection,
            number: holder.consumer.0,
            queue,
            alias: input.alias.as_ref(),
            access: Some(input.access),
        });
        let outputs = connections.iter().flat_map(|(&connection, present)| {
            present.claims.iter().filter_map(move |claim| match claim {
                Claim::Output(queue, number) => {
                    Some(Handle { connection, number: *number, queue, alias: None, access: None })
                }
                _ => None,
            })
        });
        let keyed = inputs.chain(outputs).map(|handle| (handle.key(query.kind), handle));
        let sorted: BTreeMap<Key, Handle> = keyed.filter(|(key, _)| query.wants(key)).collect();
        let found = sorted.into_iter().map(|(key, handle)| {
            let mut attributes = handle.attributes();
            attributes.extend(connections.get(&handle.connection).into_iter().flat_map(identity));
            (key, attributes)
        });
        page(query.kind, found)
    }
}
