//! Finding a member to talk to.

use std::{io, time::Duration};

use bytes::BytesMut;
use futures_util::{StreamExt, stream::FuturesUnordered};
use keelmq_model::{Name, Reason, Refusal};
use keelmq_protocol::{
    frame::{self, Caller},
    native::{ClientFrame, ServerFrame, Standing},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, sleep, timeout},
};

use crate::Options;

/// How long a first connection is tried for, so that a manager that is just starting is found.
const FIRST_CONNECT: Duration = Duration::from_secs(3);
/// How long a member has to say welcome.
const GREETING: Duration = Duration::from_secs(4);
/// How long an address has to itself before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(500);
/// The pause before a list of addresses is tried again.
pub const PAUSE: Duration = Duration::from_millis(100);

/// A connection that a member has accepted.
#[derive(Debug)]
pub struct Greeted {
    pub stream: TcpStream,
    /// What was read after the welcome.
    pub input: BytesMut,
    pub address: String,
    pub member: Name,
    /// Its group's name, or its own if it is alone.
    pub group: Name,
    pub standing: Standing,
}

/// Why no address would do.
#[derive(Debug, Default)]
pub struct Misses {
    causes: Vec<String>,
    refusals: Vec<Refusal>,
}

impl Misses {
    pub fn describe(&self) -> String {
        self.causes.join("; ")
    }

    fn add(&mut self, address: &str, miss: Miss) {
        self.causes.push(format!("{address}: {miss}"));
        if let Miss::Refused(refusal) = miss {
            self.refusals.push(refusal);
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum Miss {
    #[error("{}", .0.to_string().to_lowercase())]
    Io(#[from] io::Error),
    #[error("no answer")]
    Silent,
    #[error("what answers there is not KeelMQ's native port")]
    Foreign,
    #[error("it belongs to {0}, which is not where this client began")]
    Stranger(Name),
    #[error(transparent)]
    Refused(Refusal),
}

pub async fn first(options: &Options) -> Result<Greeted, Refusal> {
    if options.addresses.is_empty() {
        return Err(Refusal::new(Reason::HOST_NOT_AVAILABLE, "the address list is empty; give a member's host:port"));
    }
    let deadline = Instant::now() + FIRST_CONNECT;
    loop {
        let mut misses = match best(&options.addresses, options.manager.as_ref(), None).await {
            Ok(greeted) => return Ok(greeted),
            Err(misses) => misses,
        };
        let misnamed = misses.refusals.iter().filter(|refusal| refusal.reason == Reason::Q_MGR_NAME_ERROR).count();
        if misnamed == options.addresses.len() || Instant::now() >= deadline {
            return Err(misses.refusals.pop().unwrap_or_else(|| {
                let advice = "start one with `keelmq serve`, or check the address";
                let detail = format!("no queue manager could be reached ({}); {advice}", misses.describe());
                Refusal::new(Reason::HOST_NOT_AVAILABLE, detail)
            }));
        }
        sleep(PAUSE).await;
    }
}

/// Goes through `addresses` once, for the first member that is ready, or failing that the first that answers.
///
/// Message keys and the identities of changes mean nothing outside their `group`, so no other will do.
pub async fn best(addresses: &[String], manager: Option<&Name>, group: Option<&Name>) -> Result<Greeted, Misses> {
    let attempt = async |address| (address, timeout(GREETING, greet(address, manager)).await);
    let mut untried = addresses.iter().map(String::as_str);
    let mut attempts = FuturesUnordered::new();
    let (mut unready, mut misses) = (None, Misses::default());
    loop {
        attempts.extend(untried.next().map(&attempt));
        let Ok(ended) = timeout(HEAD_START, attempts.next()).await else { continue };
        let Some((address, result)) = ended else { return unready.ok_or(misses) };
        match result.unwrap_or(Err(Miss::Silent)) {
            Ok(other) if group.is_some_and(|ours| *ours != other.group) => {
                misses.add(address, Miss::Stranger(other.group));
            }
            Ok(greeted) if greeted.standing.ready => return Ok(greeted),
            Ok(greeted) => _ = unready.get_or_insert(greeted),
            Err(miss) => misses.add(address, miss),
        }
    }
}

async fn greet(address: &str, manager: Option<&Name>) -> Result<Greeted, Miss> {
    let mut stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let mut hello = BytesMut::from(&frame::preface(Caller::Client)[..]);
    frame::encode(&ClientFrame::Hello { manager: manager.cloned() }, &mut hello);
    stream.write_all(&hello).await?;
    let mut input = BytesMut::new();
    loop {
        match frame::decode(&mut input) {
            Ok(Some(ServerFrame::Welcome { name, group, standing })) => {
                let group = group.unwrap_or_else(|| name.clone());
                return Ok(Greeted { stream, input, address: address.into(), member: name, group, standing });
            }
            Ok(Some(ServerFrame::Close(refusal))) => return Err(Miss::Refused(refusal)),
            Ok(None) if stream.read_buf(&mut input).await? > 0 => {}
            Ok(None) => return Err(io::Error::other("it closed the connection").into()),
            Ok(Some(_)) | Err(_) => return Err(Miss::Foreign),
        }
    }
}
