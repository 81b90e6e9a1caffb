//! The actors of a KeelMQ queue manager.

pub mod settings;
