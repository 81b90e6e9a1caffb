//! Between AMQP's sections and the queue manager's message.

mod annotation;
mod fields;
mod inbound;
mod outbound;
mod property;

pub use self::{
    fields::selects,
    inbound::{Arrival, check_message, read, sole_value},
    outbound::write_head,
    property::typed_properties,
};

const DEFAULT_PRIORITY: u8 = 4;
/// The `ttl` that IBM MQ gives a message that never expires.
const UNLIMITED_TTL: u32 = u32::MAX;
