//! The data directory: who it belongs to, and the lock that keeps a second process out.

use std::{
    collections::BTreeMap,
    fmt::Write as _,
    fs::{self, TryLockError},
    io,
    path::{Path, PathBuf},
};

use keelmq_model::Name;
use serde::{Deserialize, Serialize};

use crate::{RealDisk, disk, random_u64};

/// The version of the directory's layout and of every format in it.
const FORMAT: u32 = 1;
const IDENTITY: &str = "identity";

/// Who a member is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    pub member: Name,
    /// `None` for a lone manager.
    pub group: Option<Name>,
    /// The group's founding members in name order, this one included.
    pub founders: Vec<Name>,
}

impl Identity {
    /// The group in words.
    pub fn company(&self) -> String {
        match &self.group {
            Some(group) => format!("group {group} of {}", self.founder_list(", ")),
            None => "a lone queue manager".into(),
        }
    }

    fn founder_list(&self, separator: &str) -> String {
        self.founders.iter().map(Name::as_str).collect::<Vec<_>>().join(separator)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum DirectoryError {
    #[error("the data directory {0} is in use by another process; stop that, or give another --data")]
    InUse(PathBuf),
    #[error("the data directory {path} belongs to {found}, not {wanted}; start it as that, or give another --data")]
    Foreign { path: PathBuf, found: String, wanted: String },
    #[error("the data directory {0} has format {1}, newer than this release's {FORMAT}; use a newer keelmq")]
    Newer(PathBuf, u32),
    #[error("{0} is damaged: {1}")]
    Damaged(PathBuf, String),
    #[error("the data directory cannot be used: {0}")]
    Io(#[from] io::Error),
}

pub struct DataDirectory {
    path: PathBuf,
    _lock: fs::File,
    identity: Identity,
    /// The random number that each member's directory was given when it was made, as far as this one has met them.
    incarnations: BTreeMap<Name, u64>,
    is_new: bool,
}

impl DataDirectory {
    /// Locks the directory, creating it if need be, and checks that it is this member's.
    pub fn open(path: &Path, identity: Identity) -> Result<Self, DirectoryError> {
        RealDisk::new(path)?;
        let named = |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
        let lock = fs::File::create(path.join("lock")).map_err(named)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => DirectoryError::InUse(path.into()),
            TryLockError::Error(error) => named(error).into(),
        })?;
        let (incarnations, is_new) = match fs::read(path.join(IDENTITY)) {
            Ok(bytes) => (check(path, &String::from_utf8_lossy(&bytes), &identity)?, false),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                ([(identity.member.clone(), random_u64()?)].into(), true)
            }
            Err(error) => return Err(named(error).into()),
        };
        Ok(Self { path: path.into(), _lock: lock, identity, incarnations, is_new })
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn incarnation(&self) -> u64 {
        self.incarnations[&self.identity.member]
    }

    /// Whether it has yet to be [claimed](Self::claim).
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    pub fn structure(&self, name: &str) -> io::Result<RealDisk> {
        RealDisk::new(&self.path.join("structures").join(name))
    }

    pub fn view(&self) -> PathBuf {
        self.path.join("view")
    }

    /// Marks a new directory as this member's, once its other files exist. `has_history` says whether they hold any.
    pub fn claim(&mut self, has_history: bool) -> Result<(), DirectoryError> {
        if self.is_new && has_history {
            return Err(DirectoryError::Damaged(self.path.join(IDENTITY), "it is missing".into()));
        }
        if std::mem::take(&mut self.is_new) {
            self.save()?;
        }
        Ok(())
    }

    /// Whether `member` still has the directory that it had when this one first met it.
    ///
    /// One that lost its directory has forgotten its votes and what it confirmed, so it must not take part as if whole.
    pub fn recognises(&mut self, member: &Name, incarnation: u64) -> io::Result<bool> {
        if let Some(known) = self.incarnations.get(member) {
            return Ok(*known == incarnation);
        }
        self.incarnations.insert(member.clone(), incarnation);
        self.save().inspect_err(|_| _ = self.incarnations.remove(member))?;
        Ok(true)
    }

    fn save(&self) -> io::Result<()> {
        let Identity { member, group, .. } = &self.identity;
        let (group, founders) = (group.as_ref().map_or("", Name::as_str), self.identity.founder_list(" "));
        let mut text = format!("format = {FORMAT}\nmember = {member}\ngroup = {group}\nfounders = {founders}\n");
        for (member, incarnation) in &self.incarnations {
            _ = writeln!(text, "incarnation {member} = {incarnation:016x}");
        }
        disk::replace(&RealDisk::new(&self.path)?, IDENTITY, text.as_bytes())
    }
}

/// Compares an identity file with `wanted`, and returns its incarnations.
fn check(path: &Path, text: &str, wanted: &Identity) -> Result<BTreeMap<Name, u64>, DirectoryError> {
    let pairs = text.lines().filter_map(|line| line.split_once('='));
    let fields: BTreeMap<&str, &str> = pairs.map(|(key, value)| (key.trim(), value.trim())).collect();
    let bad = |key: &str| DirectoryError::Damaged(path.join(IDENTITY), format!("its line for {key:?} cannot be read"));
    let field = |key: &str| fields.get(key).copied().ok_or_else(|| bad(key));
    let name = |key: &str, text: &str| Name::new(text).map_err(|_| bad(key));

    let format: u32 = field("format")?.parse().map_err(|_| bad("format"))?;
    if format > FORMAT {
        return Err(DirectoryError::Newer(path.into(), format));
    }
    let found = Identity {
        member: name("member", field("member")?)?,
        group: Some(field("group")?).filter(|group| !group.is_empty()).map(|group| name("group", group)).transpose()?,
        founders: field("founders")?.split(' ').map(|founder| name("founders", founder)).collect::<Result<_, _>>()?,
    };
    let foreign = |found, wanted| Err(DirectoryError::Foreign { path: path.into(), found, wanted });
    if found.member != wanted.member {
        return foreign(format!("member {}", found.member), wanted.member.to_string());
    }
    if found != *wanted {
        return foreign(found.company(), wanted.company());
    }
    field(&format!("incarnation {}", found.member))?;
    let incarnations = fields.iter().filter_map(|(key, value)| Some((key, key.strip_prefix("incarnation ")?, value)));
    incarnations
        .map(|(key, member, value)| Ok((name(key, member)?, u64::from_str_radix(value, 16).map_err(|_| bad(key))?)))
        .collect()
}
