//! What tells one object from the others of its type.

use std::{borrow::Borrow, fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::Name;

/// The most bytes in a key. The longest are the names of subscriptions.
pub const MAX_KEY_LENGTH: usize = 10_240;
/// No name holds it, and it sorts first, so keys keep the order of their first parts.
const SEPARATOR: &str = "\0";

/// Usually a [`Name`]. A subscription's may be any text, and a security record's or a handle's has several parts.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Key(Arc<str>);

impl Key {
    pub fn of_parts<'a>(parts: impl IntoIterator<Item = &'a str>) -> Self {
        Self(parts.into_iter().flat_map(|part| [part, SEPARATOR]).collect::<String>().into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part that commands name.
    pub fn first_part(&self) -> &str {
        self.0.split(SEPARATOR).next().unwrap_or_default()
    }

    pub fn to_name(&self) -> Option<Name> {
        Name::new(&self.0).ok().filter(|name| name.as_str() == self.as_str())
    }
}

impl From<&str> for Key {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl From<&Name> for Key {
    fn from(name: &Name) -> Self {
        name.as_str().into()
    }
}

impl From<Name> for Key {
    fn from(name: Name) -> Self {
        name.as_str().into()
    }
}

impl Borrow<str> for Key {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.first_part())
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.escape_debug())
    }
}
