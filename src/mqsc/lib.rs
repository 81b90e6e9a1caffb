//! The MQSC command language: reading scripts and printing results. Nothing here does I/O.

mod text;

pub use text::{DecodeError, decode};
