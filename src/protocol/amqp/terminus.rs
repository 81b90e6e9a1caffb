//! Sources and targets: which queue a link names, and what we say of it in return.

use keelmq_model::{Name, Reason};

use super::{
    decode::{Fields, Malformed, Result, Value},
    descriptor::{COORDINATOR, SOURCE, TARGET},
    encode::Writer,
    error::{Error, quote},
    performative::{Role, State, Verdict},
    wire::write_verdict,
};

pub const QUEUE_SCHEME: &str = "queue://";
const TOPIC_SCHEME: &str = "topic://";
const OUTCOMES: [&str; 4] = ["amqp:accepted:list", "amqp:rejected:list", "amqp:released:list", "amqp:modified:list"];

/// What a terminus asks for.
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

#[derive(Debug, Default)]
pub struct Terminus<'a> {
    pub address: Option<&'a str>,
    kind: Kind,
    dynamic: bool,
    filtered: bool,
    /// Distribution mode `copy`.
    pub browses: bool,
    pub default_outcome: Option<Verdict>,
}

impl<'a> Terminus<'a> {
    pub fn source(value: Value<'a>) -> Result<Self> {
        let (Some(SOURCE), list) = value.described()? else { return Err(Malformed::Rule("the source is not one")) };
        let fields = &mut list.list()?;
        Ok(Self {
            address: fields.optional(Value::text)?,
            dynamic: fields.skip(3).flag()?,
            browses: fields.skip(1).optional(Value::text)? == Some("copy"),
            filtered: fields.optional(Value::map)?.is_some_and(|filters| !filters.is_empty()),
            default_outcome: fields.optional(State::read)?.and_then(State::verdict),
            kind: Self::kind(fields.skip(1))?,
        })
    }

    pub fn target(value: Value<'a>) -> Result<Self> {
        let fields = &mut match value.described()? {
            (Some(TARGET), list) => list.list()?,
            (Some(COORDINATOR), _) => return Ok(Self { kind: Kind::Coordinator, ..Self::default() }),
            _ => return Err(Malformed::Rule("the target is not one")),
        };
        Ok(Self {
            address: fields.optional(Value::text)?,
            dynamic: fields.skip(3).flag()?,
            kind: Self::kind(fields.skip(1))?,
            ..Self::default()
        })
    }

    /// Reads the capabilities. Of several, the first in this table wins; unknown ones mean nothing.
    fn kind(fields: &mut Fields) -> Result<Kind> {
        const KINDS: [(&str, Kind); 4] = [
            ("topic", Kind::Topic),
            ("temporary-topic", Kind::Topic),
            ("temporary-queue", Kind::TemporaryQueue),
            ("queue", Kind::Queue),
        ];
        let Some(capabilities) = fields.value() else { return Ok(Kind::Unstated) };
        for (capability, kind) in KINDS {
            if capabilities.has_symbol(capability)? {
                return Ok(kind);
            }
        }
        Ok(Kind::Unstated)
    }

    /// The queue that a client in this role means.
    pub fn queue(&self, role: Role) -> std::result::Result<Name, Error> {
        let unsupported = |what, advice| Err(Error::unsupported(what, advice));
        let address = match self.address.filter(|address| !address.is_empty()) {
            _ if self.kind == Kind::Coordinator => return Err(Error::no_transactions()),
            _ if self.kind == Kind::Topic || self.address.is_some_and(|address| address.starts_with(TOPIC_SCHEME)) => {
                return unsupported("topics", "name a queue");
            }
            _ if self.dynamic || self.kind == Kind::TemporaryQueue => {
                return unsupported("dynamic and temporary queues", "name a queue that DEFINE QLOCAL has made");
            }
            _ if self.filtered => return unsupported("selectors and other filters", "attach without one"),
            Some(address) => address,
            None if role == Role::Sender => return unsupported("senders with no address", "name a queue as target"),
            None => return unsupported("receivers with no address", "name a queue as source"),
        };
        Name::new(address.strip_prefix(QUEUE_SCHEME).unwrap_or(address)).map_err(|cause| {
            Error::refusal(Reason::UNKNOWN_OBJECT_NAME, format!("{} is not a queue name: {cause}", quote(address)))
        })
    }

    /// Writes the source that a consumer gets, which states only what we honour.
    pub fn write_source(&self, writer: &mut Writer) {
        writer.composite(SOURCE, |source| {
            source.optional(self.address, Writer::string).nulls(5);
            source.symbol(if self.browses { "copy" } else { "move" }).null();
            write_verdict(source, self.default_outcome.unwrap_or(Verdict::Released), None);
            self.write_capabilities(source.symbols(&OUTCOMES));
        });
    }

    /// Writes the target that a producer gets.
    pub fn write_target(&self, writer: &mut Writer) {
        writer.composite(TARGET, |target| {
            self.write_capabilities(target.optional(self.address, Writer::string).nulls(5));
        });
    }

    /// Writes back the client's own end of the link, as a source or a target.
    pub fn write_address(&self, descriptor: u8, writer: &mut Writer) {
        writer.composite(descriptor, |terminus| _ = terminus.optional(self.address, Writer::string));
    }

    fn write_capabilities(&self, writer: &mut Writer) {
        if self.kind == Kind::Queue {
            writer.symbols(&["queue"]);
        }
    }
}
