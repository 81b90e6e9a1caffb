//! How a command ends badly, and how it speaks without panicking on a closed stream.

use std::{
    fmt,
    io::{self, Write},
};

use keelmq_model::Refusal;

/// What went wrong and what to do about it, in words for the user. The program exits 1.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Failure(pub String);

impl Failure {
    pub fn new(text: impl fmt::Display) -> Self {
        Self(text.to_string())
    }

    /// Adds a line.
    pub fn and(self, line: impl fmt::Display) -> Self {
        Self(format!("{self}\n{line}"))
    }

    pub fn report(&self) {
        remark(self);
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::new(refusal)
    }
}

/// Writes a line to standard error. It may quote a user, so control characters are spelled out.
pub fn remark(text: impl fmt::Display) {
    let mut line = String::new();
    for character in text.to_string().chars() {
        match character.is_control() && character != '\n' {
            true => line.extend(character.escape_default()),
            false => line.push(character),
        }
    }
    line.push('\n');
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Writes a line to standard output.
pub fn print(text: impl fmt::Display) -> Result<(), Failure> {
    writeln!(io::stdout(), "{text}").map_err(unprintable)
}

pub fn unprintable(error: io::Error) -> Failure {
    Failure(format!("cannot write to standard output: {error}"))
}
