//! Names of queues, queue managers and groups.

use std::{borrow::Borrow, fmt, str::FromStr, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{Reason, Refusal};

/// The most characters in a name.
pub const MAX_NAME_LENGTH: usize = 48;

/// A case-sensitive name of 1 to 48 characters from `A-Z a-z 0-9 . _ / %`. It is not safe as a file name.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Name(Arc<str>);

/// Why some text is not a name.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("a name cannot be empty")]
    Empty,
    #[error("a name has at most {MAX_NAME_LENGTH} characters, and this has {0}")]
    TooLong(usize),
    #[error("a name cannot hold {0:?}; use A-Z a-z 0-9 . _ / %")]
    BadCharacter(char),
}

impl Name {
    /// Checks `text`. Trailing blanks are padding and are dropped.
    pub fn new(text: &str) -> Result<Self, NameError> {
        let text = text.trim_end_matches(' ');
        if let Some(bad) = text.chars().find(|c| !c.is_ascii_alphanumeric() && !matches!(c, '.' | '_' | '/' | '%')) {
            return Err(NameError::BadCharacter(bad));
        }
        match text.len() {
            0 => Err(NameError::Empty),
            1..=MAX_NAME_LENGTH => Ok(Self(text.into())),
            length => Err(NameError::TooLong(length)),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The name for a dynamic queue. A `*` after a stem of up to 32 characters is replaced by the digits of `unique`, which
/// should be a random number; any other `wanted` is the name itself.
pub fn dynamic_name(wanted: &str, unique: u64) -> Result<Name, Refusal> {
    let refusal = |cause: &dyn fmt::Display| {
        Refusal::new(Reason::DYNAMIC_Q_NAME_ERROR, format!("no dynamic queue can have that name: {cause}"))
    };
    match wanted.trim_end_matches(' ').strip_suffix('*') {
        Some(stem) if stem.len() > 32 => return Err(refusal(&"a stem has at most 32 characters before its *")),
        Some(stem) => Name::new(&format!("{stem}{unique:016X}")),
        None => Name::new(wanted),
    }
    .map_err(|cause| refusal(&cause))
}

impl FromStr for Name {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        Self::new(text)
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Checked;

        impl de::Visitor<'_> for Checked {
            type Value = Name;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Name, E> {
                Name::new(text).map_err(E::custom)
            }
        }

        deserializer.deserialize_str(Checked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_keep_their_case_and_lose_their_padding() {
        assert_eq!(Name::new("my/Queue.1_%  ").unwrap().as_str(), "my/Queue.1_%");
        assert_ne!(Name::new("a"), Name::new("A"));
    }

    #[test]
    fn a_dynamic_name_is_a_stem_with_a_number_or_a_whole_name() {
        assert_eq!(dynamic_name("AMQ.*", 0xAB).unwrap().as_str(), "AMQ.00000000000000AB");
        assert_eq!(dynamic_name("REPLY", 1).unwrap().as_str(), "REPLY");
        assert_eq!(dynamic_name(&format!("{}*", "A".repeat(32)), 1).unwrap().as_str().len(), MAX_NAME_LENGTH);
        for bad in [&format!("{}*", "A".repeat(33)), "A*B", "A B*", ""] {
            assert_eq!(dynamic_name(bad, 1).unwrap_err().reason, Reason::DYNAMIC_Q_NAME_ERROR, "{bad}");
        }
    }

    #[test]
    fn bad_names_are_refused_with_the_cause() {
        assert_eq!(Name::new("  "), Err(NameError::Empty));
        assert_eq!(Name::new(" A"), Err(NameError::BadCharacter(' ')));
        assert_eq!(Name::new("A-B"), Err(NameError::BadCharacter('-')));
        assert_eq!(Name::new(&"A".repeat(49)), Err(NameError::TooLong(49)));
        assert!(postcard::from_bytes::<Name>(&postcard::to_stdvec("A B").unwrap()).is_err());
    }
}
