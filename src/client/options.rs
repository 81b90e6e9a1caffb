//! What an application may choose.

use keelmq_model::Name;

/// The most changes that a client leaves unanswered.
pub const MAX_WINDOW: usize = 4096;

/// Where and how to connect. A comma-separated address list converts into this.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Options {
    /// The `host:port` of members of one group, in order of preference.
    pub addresses: Vec<String>,
    /// If given, only a manager or group of this name will do.
    pub manager: Option<Name>,
    /// How many changes may be unanswered before the next one waits: 1 to [`MAX_WINDOW`].
    pub window: usize,
}

impl Options {
    pub fn new(addresses: impl IntoIterator<Item = impl ToString>) -> Self {
        let addresses = addresses.into_iter().map(|address| address.to_string()).collect();
        Self { addresses, manager: None, window: MAX_WINDOW }
    }
}

impl From<&str> for Options {
    fn from(list: &str) -> Self {
        Self::new(list.split(',').map(str::trim).filter(|address| !address.is_empty()))
    }
}

impl From<String> for Options {
    fn from(list: String) -> Self {
        list.as_str().into()
    }
}

/// How far a consumer reads ahead. What it has fetched is withheld from other consumers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Prefetch {
    /// The most messages fetched and not yet taken. With 0, one is fetched only while the application waits for it.
    pub ahead: u32,
    /// The most messages that the application will ever take.
    pub total: Option<u64>,
}

impl Default for Prefetch {
    fn default() -> Self {
        Self { ahead: 256, total: None }
    }
}
