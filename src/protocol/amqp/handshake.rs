//! Protocol headers and SASL: all that comes before `open`.

use bytes::BytesMut;

use super::{
    descriptor::{SASL_CHALLENGE, SASL_MECHANISMS, SASL_OUTCOME},
    error::{Error, FRAMING_ERROR, ILLEGAL_STATE, UNAUTHORIZED_ACCESS, quote},
    limits::MIN_FRAME_SIZE,
    performative::{Frame, Performative, SASL_FRAME},
    wire::Wire,
};

pub const AMQP_HEADER: &[u8] = b"AMQP\x00\x01\x00\x00";
pub const SASL_HEADER: &[u8] = b"AMQP\x03\x01\x00\x00";
const SASL_OK: u8 = 0;
const SASL_REFUSED: u8 = 1;

/// What the client must send next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Handshake {
    FirstHeader,
    SaslInit,
    SaslResponse,
    SecondHeader,
    /// AMQP frames, starting with `open`.
    Done,
}

impl Handshake {
    /// Takes one header or frame, and returns its length, which is 0 if it is not all there.
    pub fn step(&mut self, input: &[u8], output: &mut BytesMut) -> Result<usize, Error> {
        let wire = &mut Wire { output, frame_size: MIN_FRAME_SIZE, channel: 0 };
        match self {
            Self::FirstHeader | Self::SecondHeader => self.header(input, wire),
            _ => self
                .sasl(input, wire)
                .inspect_err(|_| wire.frame(SASL_OUTCOME, |fields| _ = fields.ubyte(SASL_REFUSED))),
        }
    }

    fn header(&mut self, input: &[u8], wire: &mut Wire) -> Result<usize, Error> {
        let header = &input[..input.len().min(AMQP_HEADER.len())];
        let sasl = *self == Self::FirstHeader && SASL_HEADER.starts_with(header);
        if !sasl && !AMQP_HEADER.starts_with(header) {
            // The standard's way to refuse is to name a protocol that we do speak.
            wire.output.extend_from_slice(if *self == Self::FirstHeader { SASL_HEADER } else { AMQP_HEADER });
            let speaks = match header {
                [0x16, ..] | [b'A', b'M', b'Q', b'P', 2, ..] => "TLS, which this port does not",
                [b'A', b'M', b'Q', b'P', ..] => "a version of AMQP other than 1.0, such as 0-9-1",
                _ => "something other than AMQP 1.0",
            };
            return Err(Error::violation(FRAMING_ERROR, format!("the client speaks {speaks}")));
        }
        if header.len() < AMQP_HEADER.len() {
            return Ok(0);
        }
        wire.output.extend_from_slice(header);
        if sasl {
            wire.frame(SASL_MECHANISMS, |fields| _ = fields.symbols(&["PLAIN", "ANONYMOUS"]));
        }
        *self = if sasl { Self::SaslInit } else { Self::Done };
        Ok(header.len())
    }

    fn sasl(&mut self, input: &[u8], wire: &mut Wire) -> Result<usize, Error> {
        let Some(frame) = Frame::read(input)? else { return Ok(0) };
        match (*self, frame.kind, frame.performative()?) {
            (Self::SaslInit, SASL_FRAME, Performative::SaslInit { mechanism: "PLAIN", has_response: false }) => {
                wire.frame(SASL_CHALLENGE, |fields| _ = fields.binary(&[]));
                *self = Self::SaslResponse;
            }
            // An open manager gives every caller every role, so the credentials go unread.
            (Self::SaslInit, SASL_FRAME, Performative::SaslInit { mechanism: "PLAIN" | "ANONYMOUS", .. })
            | (Self::SaslResponse, SASL_FRAME, Performative::SaslResponse) => {
                wire.frame(SASL_OUTCOME, |fields| _ = fields.ubyte(SASL_OK));
                *self = Self::SecondHeader;
            }
            (Self::SaslInit, SASL_FRAME, Performative::SaslInit { mechanism, .. }) => {
                let detail = format!("the SASL mechanism {} is not offered; use PLAIN or ANONYMOUS", quote(mechanism));
                return Err(Error::violation(UNAUTHORIZED_ACCESS, detail));
            }
            _ => return Err(Error::violation(ILLEGAL_STATE, "a frame is out of place in the SASL exchange")),
        }
        Ok(frame.size)
    }
}
