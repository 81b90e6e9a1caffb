//! LISTENER objects: more ports for the native protocol.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    rc::Rc,
    time::Duration,
};

use actix::{Actor, Addr};
use keelmq_model::{
    Name, Outcome, Reason, Refusal,
    admin::{Attributes, Key, Value},
    ledger::Stated,
};
use tokio::{net::lookup_host, time::timeout};
use tracing::info;

use super::{Warnings, status};
use crate::{
    listener::{self, ACCEPT_BACKLOG, Door, Host, Listener, Shut},
    settings::Settings,
};

const MAX_LISTENERS: usize = 64;
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(5);

struct Running {
    /// Listeners that have the same port share it. The member's own has no actor here.
    port: (SocketAddr, Option<Addr<Listener>>),
    status: Attributes,
}

pub struct Listeners {
    host: Rc<Host>,
    member: Name,
    own: SocketAddr,
    is_insecure: bool,
    /// The members' own ports. One that is down must find its port free when it comes back.
    members: BTreeMap<u16, Name>,
    running: RefCell<BTreeMap<Name, Running>>,
}

fn not_started(detail: String) -> Refusal {
    Refusal::new(Reason::LISTENER_NOT_STARTED, detail)
}

impl Listeners {
    pub fn new(host: Rc<Host>, settings: &Settings, own: SocketAddr) -> Self {
        let others = settings.group.iter().flat_map(|group| &group.members).filter(|(name, _)| **name != settings.name);
        let members = others
            .filter_map(|(name, address)| Some((address.rsplit(':').next()?.parse().ok()?, name.clone())))
            .collect();
        let (member, is_insecure) = (settings.name.clone(), settings.insecure);
        Self { host, member, own, is_insecure, members, running: RefCell::default() }
    }

    pub fn has(&self, name: &Name) -> bool {
        self.running.borrow().contains_key(name)
    }

    pub fn statuses(&self) -> Vec<(Key, Attributes)> {
        self.running.borrow().iter().map(|(name, running)| (name.into(), running.status.clone())).collect()
    }

    pub async fn start(&self, name: &Name, definition: Attributes) -> Result<Warnings, Refusal> {
        let written = definition.text("IPADDR").trim();
        let wanted = self.wanted_address(written).await?;
        self.admit(name, &definition)?;
        let number = definition.number("PORT").and_then(|port| u16::try_from(port).ok()).filter(|port| *port != 0);
        let address = SocketAddr::new(wanted.unwrap_or(Ipv4Addr::LOCALHOST.into()), number.unwrap_or(self.own.port()));
        let port = self.open(address, &definition)?;
        let (served, member) = (port.0, &self.member);
        info!("the listener {name} serves {served}");
        let warning = if wanted.is_none() {
            Some(format!("{member} has no security, so it listens only on {served}; --insecure lifts that"))
        } else {
            let is_covered = served == address || served.ip().is_unspecified();
            (!is_covered).then(|| format!("{member} already serves this port, and listens only on {served}"))
        };
        let mut status = status(definition, std::process::id());
        status.insert("IPADDR".into(), Value::Text(served.ip().to_string()));
        status.insert("PORT".into(), Value::Number(served.port().into()));
        self.running.borrow_mut().insert(name.clone(), Running { port, status });
        Ok(Vec::from_iter(warning))
    }

    /// Connections that it accepted go on.
    pub async fn stop(&self, name: &Name) -> Result<Warnings, Refusal> {
        let Some(Running { port: (address, actor), .. }) = self.running.borrow_mut().remove(name) else {
            return Err(Refusal::new(Reason::LISTENER_STOPPED, format!("{name} is not running on {}", self.member)));
        };
        info!("the listener {name} has stopped");
        let sharer =
            self.running.borrow().iter().find(|(_, other)| other.port.0 == address).map(|(name, _)| name.clone());
        Ok(match (actor, sharer) {
            (None, _) => vec![format!("{address} stays open, as it is the port of {} itself", self.member)],
            (_, Some(sharer)) => vec![format!("{address} stays open for the listener {sharer}")],
            (Some(actor), None) => {
                _ = actor.send(Shut).await;
                Warnings::new()
            }
        })
    }

    /// What IPADDR stands for, or `None` if that is further than this member may listen.
    async fn wanted_address(&self, written: &str) -> Result<Option<IpAddr>, Refusal> {
        let address = match written.trim_matches(['[', ']']).parse() {
            Ok(address) => address,
            Err(_) if written.eq_ignore_ascii_case("localhost") => Ipv4Addr::LOCALHOST.into(),
            Err(_) if !self.is_insecure => return Ok(None),
            Err(_) if written.is_empty() || written == "*" => Ipv4Addr::UNSPECIFIED.into(),
            Err(_) => {
                let found = timeout(LOOKUP_TIMEOUT, lookup_host((written, 0))).await.ok().and_then(Result::ok);
                let found = found.and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
                found.ok_or_else(|| not_started(format!("the host {written:?} cannot be found; check IPADDR")))?.ip()
            }
        };
        Ok(Some(address).filter(|address| self.is_insecure || address.to_canonical().is_loopback()))
    }

    fn admit(&self, name: &Name, definition: &Attributes) -> Outcome {
        let member = &self.member;
        if self.has(name) {
            Err(Refusal::new(Reason::LISTENER_RUNNING, format!("{name} is already running on {member}")))
        } else if definition.text("TRPTYPE") != "TCP" {
            Err(not_started(format!("{name} needs TRPTYPE(TCP), the only transport that KeelMQ has")))
        } else if self.running.borrow().len() >= MAX_LISTENERS {
            Err(Refusal::new(
                Reason::RESOURCE_PROBLEM,
                format!("{member} runs its {MAX_LISTENERS} listeners; stop one"),
            ))
        } else {
            Ok(())
        }
    }

    fn open(
        &self,
        address: SocketAddr,
        definition: &Attributes,
    ) -> Result<(SocketAddr, Option<Addr<Listener>>), Refusal> {
        let number = address.port();
        if number == self.own.port() {
            return Ok((self.own, None));
        }
        if let Some(sharer) = self.running.borrow().values().find(|other| other.port.0.port() == number) {
            return Ok(sharer.port.clone());
        }
        if let Some(owner) = self.members.get(&number) {
            return Err(not_started(format!("{number} is the port of the member {owner}; choose another PORT")));
        }
        let backlog = definition.number("BACKLOG").and_then(|backlog| u32::try_from(backlog).ok());
        let backlog = backlog.filter(|backlog| *backlog > 0).unwrap_or(ACCEPT_BACKLOG);
        let socket = listener::bind(address).and_then(|socket| socket.listen(backlog)).map_err(|error| {
            not_started(match error.kind() {
                io::ErrorKind::AddrInUse => {
                    format!(
                        "{address} is in use; stop the program or member that listens there, or choose another PORT"
                    )
                }
                _ => format!("{} cannot listen on {address}: {error}", self.member),
            })
        })?;
        Ok((address, Some(Listener::new(self.host.clone(), Door::Native, socket).start())))
    }
}
