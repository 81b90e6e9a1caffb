//! The MQSC command language: reading scripts and printing results. Nothing here does I/O.
//!
//! Bytes become lines (`text`), lines become statements (`script`), a statement becomes parameters (`parameter`) and
//! those become a command (`parse`). A [`Session`] takes a script through all of this and words the answers.
//!
//! A new type of object needs its attribute table in the model and an entry in `syntax`.

mod alteration;
mod assist;
mod dump;
mod fault;
mod filter;
mod given;
mod head;
mod parameter;
mod parse;
mod reference;
mod report;
mod script;
mod security;
mod selection;
mod session;
mod syntax;
mod text;
mod vocabulary;

#[cfg(test)]
mod tests;

pub use assist::{Completion, complete, help};
pub use dump::{dump, dumped_types};
pub use parameter::Inserts;
pub use parse::Call;
pub use reference::reference;
pub use report::{Tally, Wording};
pub use script::MAX_SCRIPT_LENGTH;
pub use session::{Options, Reply, Session, Step};
pub use text::{DecodeError, Decoder, Line, decode};
