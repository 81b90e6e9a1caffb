//! The standard's described types, each of which has a number and a name.

macro_rules! descriptors {
    ($($constant:ident = $code:literal $name:literal,)*) => {
        $(pub const $constant: u8 = $code;)*

        /// The number for a symbolic descriptor.
        pub fn by_name(name: &[u8]) -> Option<u8> {
            match name {
                $($name => Some($constant),)*
                _ => None,
            }
        }
    };
}

descriptors! {
    OPEN = 0x10 b"amqp:open:list",
    BEGIN = 0x11 b"amqp:begin:list",
    ATTACH = 0x12 b"amqp:attach:list",
    FLOW = 0x13 b"amqp:flow:list",
    TRANSFER = 0x14 b"amqp:transfer:list",
    DISPOSITION = 0x15 b"amqp:disposition:list",
    DETACH = 0x16 b"amqp:detach:list",
    END = 0x17 b"amqp:end:list",
    CLOSE = 0x18 b"amqp:close:list",
    ERROR = 0x1d b"amqp:error:list",
    RECEIVED = 0x23 b"amqp:received:list",
    ACCEPTED = 0x24 b"amqp:accepted:list",
    REJECTED = 0x25 b"amqp:rejected:list",
    RELEASED = 0x26 b"amqp:released:list",
    MODIFIED = 0x27 b"amqp:modified:list",
    SOURCE = 0x28 b"amqp:source:list",
    TARGET = 0x29 b"amqp:target:list",
    COORDINATOR = 0x30 b"amqp:coordinator:list",
    DECLARE = 0x31 b"amqp:declare:list",
    DISCHARGE = 0x32 b"amqp:discharge:list",
    DECLARED = 0x33 b"amqp:declared:list",
    TRANSACTIONAL_STATE = 0x34 b"amqp:transactional-state:list",
    SASL_MECHANISMS = 0x40 b"amqp:sasl-mechanisms:list",
    SASL_INIT = 0x41 b"amqp:sasl-init:list",
    SASL_CHALLENGE = 0x42 b"amqp:sasl-challenge:list",
    SASL_RESPONSE = 0x43 b"amqp:sasl-response:list",
    SASL_OUTCOME = 0x44 b"amqp:sasl-outcome:list",
    HEADER = 0x70 b"amqp:header:list",
    DELIVERY_ANNOTATIONS = 0x71 b"amqp:delivery-annotations:map",
    MESSAGE_ANNOTATIONS = 0x72 b"amqp:message-annotations:map",
    PROPERTIES = 0x73 b"amqp:properties:list",
    APPLICATION_PROPERTIES = 0x74 b"amqp:application-properties:map",
    DATA = 0x75 b"amqp:data:binary",
    SEQUENCE = 0x76 b"amqp:amqp-sequence:list",
    VALUE = 0x77 b"amqp:amqp-value:*",
    FOOTER = 0x78 b"amqp:footer:map",
}

/// The format codes that start each encoded value. Where there are two, the first has a one-byte size.
pub mod code {
    pub const DESCRIBED: u8 = 0x00;
    pub const NULL: u8 = 0x40;
    pub const TRUE: u8 = 0x41;
    pub const FALSE: u8 = 0x42;
    pub const UINT_0: u8 = 0x43;
    pub const ULONG_0: u8 = 0x44;
    pub const LIST_0: u8 = 0x45;
    pub const UBYTE: u8 = 0x50;
    pub const BYTE: u8 = 0x51;
    pub const UINT_8: u8 = 0x52;
    pub const ULONG_8: u8 = 0x53;
    pub const INT_8: u8 = 0x54;
    pub const LONG_8: u8 = 0x55;
    pub const BOOLEAN: u8 = 0x56;
    pub const USHORT: u8 = 0x60;
    pub const SHORT: u8 = 0x61;
    pub const UINT: u8 = 0x70;
    pub const INT: u8 = 0x71;
    pub const FLOAT: u8 = 0x72;
    pub const CHAR: u8 = 0x73;
    pub const ULONG: u8 = 0x80;
    pub const LONG: u8 = 0x81;
    pub const DOUBLE: u8 = 0x82;
    pub const TIMESTAMP: u8 = 0x83;
    pub const UUID: u8 = 0x98;
    pub const BINARY_8: u8 = 0xa0;
    pub const BINARY: u8 = 0xb0;
    pub const STRING_8: u8 = 0xa1;
    pub const STRING: u8 = 0xb1;
    pub const SYMBOL_8: u8 = 0xa3;
    pub const SYMBOL: u8 = 0xb3;
    pub const LIST_8: u8 = 0xc0;
    pub const LIST: u8 = 0xd0;
    pub const MAP_8: u8 = 0xc1;
    pub const MAP: u8 = 0xd1;
    pub const ARRAY_8: u8 = 0xe0;
    pub const ARRAY: u8 = 0xf0;

    /// Added to a code with a one-byte size, gives the code with a four-byte size.
    pub const WIDE: u8 = 0x10;
}
