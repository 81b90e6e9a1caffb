//! What an application may choose.

use keelmq_model::{
    MessageKey, Name,
    message::Id,
    operation::{Grouping, Selection, Sharing},
};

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
    /// What DISPLAY CONN calls this application. It starts as the program's file name.
    pub application: String,
}

impl Options {
    pub fn new(addresses: impl IntoIterator<Item = impl ToString>) -> Self {
        let addresses = addresses.into_iter().map(|address| address.to_string()).collect();
        let program = std::env::args_os().next().map(std::path::PathBuf::from).unwrap_or_default();
        let application = program.file_name().unwrap_or_default().to_string_lossy().into();
        Self { addresses, manager: None, window: MAX_WINDOW, application }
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

/// Which messages to get, and how. A [`Prefetch`] converts into this.
///
/// ```
/// use keelmq_client::{GetOptions, Grouping};
///
/// let options = GetOptions::any().selector("region = 'EU'").grouping(Grouping::WholeGroups).exclusive();
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct GetOptions {
    pub selection: Selection,
    pub sharing: Sharing,
    pub prefetch: Prefetch,
}

impl GetOptions {
    /// Every message. Each condition that is added must hold too.
    pub fn any() -> Self {
        Self::default()
    }

    pub fn message_id(mut self, id: Id) -> Self {
        self.selection.message_id = Some(id);
        self
    }

    pub fn correlation_id(mut self, id: Id) -> Self {
        self.selection.correlation_id = Some(id);
        self
    }

    pub fn group_id(mut self, id: Id) -> Self {
        self.selection.group_id = Some(id);
        self
    }

    /// The message that a browser showed with this key.
    pub fn key(mut self, key: MessageKey) -> Self {
        self.selection.key = Some(key);
        self
    }

    /// A condition on properties, such as `weight > 10 AND colour = 'red'`.
    pub fn selector(mut self, selector: impl Into<String>) -> Self {
        self.selection.selector = Some(selector.into());
        self
    }

    pub fn grouping(mut self, grouping: Grouping) -> Self {
        self.selection.grouping = grouping;
        self
    }

    /// Shares the queue even under DEFSOPT(EXCL).
    pub fn shared(self) -> Self {
        Self { sharing: Sharing::Shared, ..self }
    }

    /// Has the queue to itself, or is refused with `OBJECT_IN_USE`.
    pub fn exclusive(self) -> Self {
        Self { sharing: Sharing::Exclusive, ..self }
    }

    /// Waits in line to have the queue to itself.
    pub fn standby(self) -> Self {
        Self { sharing: Sharing::Standby, ..self }
    }

    /// Sets [`Prefetch::ahead`].
    pub fn ahead(mut self, messages: u32) -> Self {
        self.prefetch.ahead = messages;
        self
    }
}

impl From<Prefetch> for GetOptions {
    fn from(prefetch: Prefetch) -> Self {
        Self { prefetch, ..Self::default() }
    }
}
