//! The MQSC command language: reading scripts and printing results. Nothing here does I/O.
//!
//! Bytes become lines (`text`), lines become statements (`script`), a statement becomes parameters (`parameter`) and
//! those become a command (`parse`). A [`Session`] takes a script through all of this and words the answers.
//!
//! A new type of object needs its attribute table in the model and a `Syntax` in `vocabulary`.

mod fault;
mod filter;
mod parameter;
mod parse;
mod reference;
mod report;
mod script;
mod selection;
mod session;
mod text;
mod vocabulary;

#[cfg(test)]
mod tests;

pub use parse::Call;
pub use reference::reference;
pub use report::{Tally, Wording};
pub use script::MAX_SCRIPT_LENGTH;
pub use session::{Options, Session, Step};
pub use text::{DecodeError, Decoder, Line, decode};
