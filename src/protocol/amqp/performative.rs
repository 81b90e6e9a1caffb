//! The frames that a client sends, with the fields that we act on.

use bytes::Buf;

use super::{
    decode::{Fields, Malformed, Reader, Result, Value},
    descriptor::*,
    error::{DECODE_ERROR, Error, FRAMING_ERROR},
    limits::MAX_FRAME_SIZE,
    terminus::Terminus,
    transaction::TransactionId,
};

pub const FRAME_HEADER_LENGTH: usize = 8;
pub const AMQP_FRAME: u8 = 0;
pub const SASL_FRAME: u8 = 1;

#[derive(Debug)]
pub struct Frame<'a> {
    pub size: usize,
    pub kind: u8,
    pub channel: u16,
    /// Empty in a heartbeat.
    pub body: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The frame at the start of `input`, if it is all there. A bad header is refused without waiting for the rest.
    pub fn read(input: &'a [u8]) -> std::result::Result<Option<Self>, Error> {
        let Some(mut header) = input.get(..FRAME_HEADER_LENGTH) else { return Ok(None) };
        let (size, offset) = (header.get_u32() as usize, usize::from(header.get_u8()) * 4);
        if size > MAX_FRAME_SIZE {
            let detail = format!("a frame of {size} bytes is over the limit of {MAX_FRAME_SIZE}");
            return Err(Error::violation(FRAMING_ERROR, detail));
        }
        if !(FRAME_HEADER_LENGTH..=size).contains(&offset) {
            let detail = format!("a frame of {size} bytes cannot have its body at offset {offset}");
            return Err(Error::violation(FRAMING_ERROR, detail));
        }
        Ok(input.get(offset..size).map(|body| Self { size, kind: header.get_u8(), channel: header.get_u16(), body }))
    }

    pub fn performative(&self) -> std::result::Result<Performative<'a>, Error> {
        Performative::read(self.body)
            .map_err(|cause| Error::violation(DECODE_ERROR, format!("a frame is malformed: {cause}")))
    }
}

#[derive(Debug)]
pub enum Performative<'a> {
    SaslInit { mechanism: &'a str, has_response: bool },
    SaslResponse,
    Open(Open<'a>),
    Begin(Begin),
    Attach(Box<Attach<'a>>),
    Flow(Flow),
    Transfer(Transfer<'a>),
    Disposition(Disposition),
    Detach { handle: u32, closed: bool },
    End,
    Close,
}

impl<'a> Performative<'a> {
    fn read(body: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::new(body);
        let (descriptor, list) = reader.value()?.described()?;
        let fields = &mut list.list()?;
        Ok(match descriptor {
            Some(TRANSFER) => Self::Transfer(Transfer::read(fields, reader.rest())?),
            _ if !reader.rest().is_empty() => return Err(Malformed::Rule("only a transfer may have a payload")),
            Some(DISPOSITION) => Self::Disposition(Disposition::read(fields)?),
            Some(FLOW) => Self::Flow(Flow::read(fields)?),
            Some(OPEN) => Self::Open(Open::read(fields)?),
            Some(BEGIN) => Self::Begin(Begin::read(fields)?),
            Some(ATTACH) => Self::Attach(Box::new(Attach::read(fields)?)),
            Some(DETACH) => Self::Detach { handle: fields.required("handle", Value::number)?, closed: fields.flag()? },
            Some(END) => Self::End,
            Some(CLOSE) => Self::Close,
            Some(SASL_INIT) => Self::SaslInit {
                mechanism: fields.required("mechanism", Value::text)?,
                has_response: fields.optional(Value::binary)?.is_some(),
            },
            Some(SASL_RESPONSE) => Self::SaslResponse,
            _ => return Err(Malformed::Rule("its descriptor names no frame that a client may send")),
        })
    }
}

#[derive(Debug)]
pub struct Open<'a> {
    pub container_id: &'a str,
    pub max_frame_size: u32,
    pub channel_max: u16,
    pub idle_timeout_ms: Option<u32>,
    pub product: Option<&'a str>,
}

impl<'a> Open<'a> {
    fn read(fields: &mut Fields<'a>) -> Result<Self> {
        Ok(Self {
            // It is mandatory, but some clients leave it null when it is empty.
            container_id: fields.optional(Value::text)?.unwrap_or_default(),
            max_frame_size: fields.skip(1).optional(Value::number)?.unwrap_or(u32::MAX),
            channel_max: fields.optional(Value::number)?.unwrap_or(u16::MAX),
            idle_timeout_ms: fields.optional(Value::number)?.filter(|ms| *ms > 0),
            product: fields.skip(4).value().and_then(|properties| {
                properties.map().ok()?.entries().find(|(key, _)| key.text() == Ok("product"))?.1.text().ok()
            }),
        })
    }
}

#[derive(Debug)]
pub struct Begin {
    pub remote_channel: Option<u16>,
    pub next_outgoing_id: u32,
    pub incoming_window: u32,
    pub handle_max: u32,
}

impl Begin {
    fn read(fields: &mut Fields) -> Result<Self> {
        Ok(Self {
            remote_channel: fields.optional(Value::number)?,
            next_outgoing_id: fields.required("next-outgoing-id", Value::number)?,
            incoming_window: fields.required("incoming-window", Value::number)?,
            handle_max: fields.skip(1).optional(Value::number)?.unwrap_or(u32::MAX),
        })
    }
}

/// One end of a link. On the wire the receiver is `true`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Sender,
    Receiver,
}

impl Role {
    fn read(value: Value) -> Result<Self> {
        Ok(if value.boolean()? { Self::Receiver } else { Self::Sender })
    }
}

/// Whether a link's sender settles deliveries as it sends them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SendMode {
    Unsettled = 0,
    Settled = 1,
    Mixed = 2,
}

impl SendMode {
    fn read(value: Value) -> Result<Self> {
        let modes = [Self::Unsettled, Self::Settled, Self::Mixed];
        modes.get(value.number::<usize>()?).copied().ok_or(Malformed::Rule("snd-settle-mode is not 0, 1 or 2"))
    }
}

/// Whether a link's receiver settles at once, or only after the sender has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReceiveMode {
    First = 0,
    Second = 1,
}

impl ReceiveMode {
    fn read(value: Value) -> Result<Self> {
        let modes = [Self::First, Self::Second];
        modes.get(value.number::<usize>()?).copied().ok_or(Malformed::Rule("rcv-settle-mode is not 0 or 1"))
    }
}

#[derive(Debug)]
pub struct Attach<'a> {
    pub name: &'a str,
    pub handle: u32,
    /// The client's role.
    pub role: Role,
    pub send_mode: SendMode,
    pub receive_mode: ReceiveMode,
    pub source: Option<Terminus<'a>>,
    pub target: Option<Terminus<'a>>,
    pub initial_delivery_count: u32,
    pub max_message_size: Option<u64>,
}

impl<'a> Attach<'a> {
    /// The end of the link that is ours to provide.
    pub fn our_terminus(&self) -> Terminus<'a> {
        if self.role == Role::Sender { &self.target } else { &self.source }.clone().unwrap_or_default()
    }

    fn read(fields: &mut Fields<'a>) -> Result<Self> {
        Ok(Self {
            name: fields.required("name", Value::text)?,
            handle: fields.required("handle", Value::number)?,
            role: fields.required("role", Role::read)?,
            send_mode: fields.optional(SendMode::read)?.unwrap_or(SendMode::Mixed),
            receive_mode: fields.optional(ReceiveMode::read)?.unwrap_or(ReceiveMode::First),
            source: fields.optional(Terminus::source)?,
            target: fields.optional(Terminus::target)?,
            initial_delivery_count: fields.skip(2).optional(Value::number)?.unwrap_or(0),
            max_message_size: fields.optional(Value::number)?.filter(|size| *size > 0),
        })
    }
}

#[derive(Debug)]
pub struct Flow {
    pub next_incoming_id: Option<u32>,
    pub incoming_window: u32,
    pub handle: Option<u32>,
    pub delivery_count: Option<u32>,
    pub link_credit: Option<u32>,
    pub drain: bool,
    pub echo: bool,
    /// The client wants the deliveries themselves to be part of a transaction.
    pub acquires: bool,
}

impl Flow {
    fn read(fields: &mut Fields) -> Result<Self> {
        Ok(Self {
            next_incoming_id: fields.optional(Value::number)?,
            incoming_window: fields.required("incoming-window", Value::number)?,
            handle: fields.skip(2).optional(Value::number)?,
            delivery_count: fields.optional(Value::number)?,
            link_credit: fields.optional(Value::number)?,
            drain: fields.skip(1).flag()?,
            echo: fields.flag()?,
            acquires: fields.optional(Value::map)?.is_some_and(|properties| {
                properties.entries().any(|(key, id)| key.text() == Ok("txn-id") && id.code != code::NULL)
            }),
        })
    }
}

#[derive(Debug)]
pub struct Transfer<'a> {
    pub handle: u32,
    pub delivery_id: Option<u32>,
    pub message_format: u32,
    pub settled: bool,
    pub more: bool,
    pub receive_mode: Option<ReceiveMode>,
    pub state: State,
    pub resume: bool,
    pub aborted: bool,
    pub payload: &'a [u8],
}

impl<'a> Transfer<'a> {
    fn read(fields: &mut Fields, payload: &'a [u8]) -> Result<Self> {
        Ok(Self {
            handle: fields.required("handle", Value::number)?,
            delivery_id: fields.optional(Value::number)?,
            message_format: fields.skip(1).optional(Value::number)?.unwrap_or(0),
            settled: fields.flag()?,
            more: fields.flag()?,
            receive_mode: fields.optional(ReceiveMode::read)?,
            state: fields.optional(State::read)?.unwrap_or_default(),
            resume: fields.flag()?,
            aborted: fields.flag()?,
            payload,
        })
    }
}

#[derive(Debug)]
pub struct Disposition {
    /// The client's role.
    pub role: Role,
    pub first: u32,
    pub last: u32,
    pub settled: bool,
    pub state: State,
}

impl Disposition {
    fn read(fields: &mut Fields) -> Result<Self> {
        let role = fields.required("role", Role::read)?;
        let first = fields.required("first", Value::number)?;
        Ok(Self {
            role,
            first,
            last: fields.optional(Value::number)?.unwrap_or(first),
            settled: fields.flag()?,
            state: fields.optional(State::read)?.unwrap_or_default(),
        })
    }
}

/// What a receiver made of a delivery.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Accepted,
    Rejected,
    Released,
    Modified { failed: bool, undeliverable_here: bool },
}

impl Verdict {
    /// `None` for a state that is not final.
    fn read(value: Value) -> Result<Option<Self>> {
        let (descriptor, list) = value.described()?;
        let mut fields = list.list()?;
        Ok(Some(match descriptor {
            Some(ACCEPTED) => Self::Accepted,
            Some(REJECTED) => Self::Rejected,
            Some(RELEASED) => Self::Released,
            Some(MODIFIED) => Self::Modified { failed: fields.flag()?, undeliverable_here: fields.flag()? },
            // A client may echo our answer to a declare as it settles it.
            Some(RECEIVED | DECLARED) => return Ok(None),
            _ => return Err(Malformed::Rule("a delivery state is of no known kind")),
        }))
    }
}

/// Where a delivery stands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct State {
    pub transaction: Option<TransactionId>,
    pub verdict: Option<Verdict>,
}

impl State {
    pub fn read(value: Value) -> Result<Self> {
        let (Some(TRANSACTIONAL_STATE), list) = value.described()? else {
            return Ok(Self { transaction: None, verdict: Verdict::read(value)? });
        };
        let mut fields = list.list()?;
        let transaction = Some(fields.required("txn-id", TransactionId::read)?);
        Ok(Self { transaction, verdict: fields.optional(Verdict::read)?.flatten() })
    }
}
