//! KeelMQ's messages, objects and rules. Nothing here does I/O or reads a clock.

pub mod admin;
pub mod attribute;
pub mod command_line;
pub mod conversation;
pub mod dispatch;
pub mod ledger;
pub mod message;
pub mod name;
pub mod notice;
pub mod operation;
pub mod reason;
pub mod register;
pub mod relay;
pub mod selector;
pub mod stall;

pub use message::{Descriptor, Format, Message, MessageKey, Properties, Property};
pub use name::Name;
pub use reason::{Outcome, Reason, Refusal};
