//! What a member is told at start.

use std::{collections::BTreeMap, net::SocketAddr, ops::RangeInclusive, path::PathBuf, time::Duration};

use keelmq_model::Name;

use crate::programs::AllowedPrograms;

pub const DEFAULT_SEGMENT_SIZE: u32 = 16 << 20;
pub const SEGMENT_SIZES: RangeInclusive<u32> = (64 << 10)..=(1 << 30);
pub const DEFAULT_MAX_CONNECTIONS: usize = 20_000;
pub const DEFAULT_ELECTION_TIMEOUT: Duration = Duration::from_millis(450);
pub const ELECTION_TIMEOUTS: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(60);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Settings {
    pub name: Name,
    pub data: PathBuf,
    /// For native clients and other members.
    pub listen: SocketAddr,
    pub amqp: Option<SocketAddr>,
    /// `None` for a lone manager.
    pub group: Option<Group>,
    /// Bytes in a log segment. A checkpoint follows every 4 segments, and at least 8 are kept for a member that is away.
    pub segment_size: u32,
    /// The most client connections, over all protocols.
    pub max_connections: usize,
    /// A leader that is silent for about twice this long is replaced.
    pub election_timeout: Duration,
    /// Whether a LISTENER may listen beyond loopback.
    pub insecure: bool,
    pub allowed_programs: AllowedPrograms,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Group {
    pub name: Name,
    /// Each founding member, this one included, with the `host:port` that it listens on.
    pub members: BTreeMap<Name, String>,
}
