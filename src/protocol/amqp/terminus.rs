//! Sources and targets: what a link asks for, and what we say of it in return.

use keelmq_model::{
    Name, Reason,
    operation::{Grouping, Selection, Sharing},
};

use super::{
    decode::{Fields, Malformed, Result, Value},
    descriptor::{COORDINATOR, SOURCE, TARGET},
    encode::Writer,
    error::{Error, quote},
    filter::Filters,
    performative::{State, Verdict},
    wire::write_verdict,
};

pub const QUEUE_SCHEME: &str = "queue://";
const TOPIC_SCHEME: &str = "topic://";
const OUTCOMES: [&str; 4] = ["amqp:accepted:list", "amqp:rejected:list", "amqp:released:list", "amqp:modified:list"];
const TRANSACTIONS: [&str; 3] = ["amqp:local-transactions", "amqp:multi-txns-per-ssn", "amqp:multi-ssns-per-txn"];

/// The capabilities that mean something. Of several in one table, the first wins.
const KINDS: [(&str, Kind); 4] = [
    ("topic", Kind::Topic),
    ("temporary-topic", Kind::Topic),
    ("temporary-queue", Kind::TemporaryQueue),
    ("queue", Kind::Queue),
];
const SHARINGS: [(&str, Sharing); 3] =
    [("mq:standby", Sharing::Standby), ("mq:exclusive", Sharing::Exclusive), ("mq:shared", Sharing::Shared)];
const GROUPINGS: [(&str, Grouping); 3] = [
    ("mq:whole-groups", Grouping::WholeGroups),
    ("mq:whole-messages", Grouping::WholeMessages),
    ("mq:logical-order", Grouping::Logical),
];

fn choose<T: Copy + Default>(capabilities: Option<Value>, table: &[(&str, T)]) -> Result<T> {
    for (capability, choice) in table {
        if capabilities.map_or(Ok(false), |capabilities| capabilities.has_symbol(capability))? {
            return Ok(*choice);
        }
    }
    Ok(T::default())
}

fn capability<T: PartialEq>(choice: T, table: &[(&'static str, T)]) -> Option<&'static str> {
    table.iter().find(|(_, other)| *other == choice).map(|(capability, _)| *capability)
}

/// What the client takes an address for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Unstated,
    Queue,
    TemporaryQueue,
    Topic,
    Coordinator,
}

impl Kind {
    pub fn of_jms_destination(code: i64) -> Self {
        match code {
            0 => Self::Queue,
            2 => Self::TemporaryQueue,
            1 | 3 => Self::Topic,
            _ => Self::Unstated,
        }
    }
}

pub fn queue_name(address: &str, kind: Kind) -> std::result::Result<Name, Error> {
    if kind == Kind::Topic || address.starts_with(TOPIC_SCHEME) {
        return Err(Error::unsupported("topics", "name a queue"));
    }
    Name::new(address.strip_prefix(QUEUE_SCHEME).unwrap_or(address)).map_err(|cause| {
        Error::refusal(Reason::UNKNOWN_OBJECT_NAME, format!("{} is not a queue name: {cause}", quote(address)))
    })
}

#[derive(Debug, Clone, Default)]
pub struct Terminus<'a> {
    pub address: Option<&'a str>,
    pub kind: Kind,
    pub dynamic: bool,
    /// The model queue that a dynamic terminus asks for.
    pub model: Option<&'a str>,
    /// Distribution mode `copy`.
    pub browses: bool,
    filters: Filters<'a>,
    pub default_outcome: Option<Verdict>,
    pub sharing: Sharing,
    grouping: Grouping,
}

impl<'a> Terminus<'a> {
    pub fn source(value: Value<'a>) -> Result<Self> {
        let (Some(SOURCE), list) = value.described()? else { return Err(Malformed::Rule("the source is not one")) };
        let fields = &mut list.list()?;
        let mut source = Self::node(fields)?;
        source.browses = fields.optional(Value::text)? == Some("copy");
        source.filters = Filters(fields.optional(Value::map)?);
        source.default_outcome = fields.optional(State::read)?.and_then(|state| state.verdict);
        let capabilities = fields.skip(1).value();
        source.kind = choose(capabilities, &KINDS)?;
        if !source.browses {
            (source.sharing, source.grouping) = (choose(capabilities, &SHARINGS)?, choose(capabilities, &GROUPINGS)?);
        }
        Ok(source)
    }

    pub fn target(value: Value<'a>) -> Result<Self> {
        let fields = &mut match value.described()? {
            (Some(TARGET), list) => list.list()?,
            (Some(COORDINATOR), _) => return Ok(Self { kind: Kind::Coordinator, ..Self::default() }),
            _ => return Err(Malformed::Rule("the target is not one")),
        };
        let node = Self::node(fields)?;
        Ok(Self { kind: choose(fields.value(), &KINDS)?, ..node })
    }

    /// Reads the fields that a source and a target both start with.
    fn node(fields: &mut Fields<'a>) -> Result<Self> {
        let (address, dynamic) = (fields.optional(Value::text)?, fields.skip(3).flag()?);
        let mut properties = fields.optional(Value::map)?.into_iter().flat_map(Fields::entries);
        let model = properties.find(|(key, _)| key.text() == Ok("model")).map(|(_, name)| name.text()).transpose()?;
        Ok(Self { address, dynamic, model, ..Self::default() })
    }

    pub fn selection(&self) -> std::result::Result<Selection, Error> {
        Ok(Selection { grouping: self.grouping, ..self.filters.selection()? })
    }

    /// Writes the source that a consumer gets, which states only what we honour.
    pub fn write_source(&self, writer: &mut Writer) {
        writer.composite(SOURCE, |source| {
            self.write_node(source);
            self.filters.write(source.symbol(if self.browses { "copy" } else { "move" }));
            write_verdict(source, self.default_outcome.unwrap_or(Verdict::Released), None);
            self.write_capabilities(source.symbols(&OUTCOMES));
        });
    }

    /// Writes the target that a producer gets.
    pub fn write_target(&self, writer: &mut Writer) {
        match self.kind {
            Kind::Coordinator => writer.composite(COORDINATOR, |coordinator| _ = coordinator.symbols(&TRANSACTIONS)),
            _ => writer.composite(TARGET, |target| {
                self.write_node(target);
                self.write_capabilities(target);
            }),
        };
    }

    /// Writes back the client's own end of the link, as a source or a target.
    pub fn write_address(&self, descriptor: u8, writer: &mut Writer) {
        writer.composite(descriptor, |terminus| _ = terminus.optional(self.address, Writer::string));
    }

    fn write_node(&self, writer: &mut Writer) {
        writer
            .optional(self.address, Writer::string)
            .nulls(3)
            .optional(self.dynamic.then_some(true), Writer::boolean)
            .null();
    }

    fn write_capabilities(&self, writer: &mut Writer) {
        let honoured = [
            capability(self.kind, &KINDS).filter(|_| self.kind != Kind::Topic),
            capability(self.sharing, &SHARINGS),
            capability(self.grouping, &GROUPINGS),
        ];
        let honoured: Vec<_> = honoured.into_iter().flatten().collect();
        if !honoured.is_empty() {
            writer.symbols(&honoured);
        }
    }
}
