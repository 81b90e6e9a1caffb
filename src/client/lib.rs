//! The Rust client for KeelMQ.
