//! Checks settings, one by one and together, and fills in the defaults.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr, ToSocketAddrs},
    time::Duration,
};

use keelmq_actors::settings::{
    DEFAULT_ELECTION_TIMEOUT, DEFAULT_MAX_CONNECTIONS, DEFAULT_SEGMENT_SIZE, ELECTION_TIMEOUTS, Group, SEGMENT_SIZES,
    Settings,
};
use keelmq_model::Name;

use super::{ALLOWED_PROGRAMS, Config, programs};
use crate::{
    address::{self, AMQP_PORT, MQTT_PORT, NATIVE_PORT, WEB_PORT},
    failure::Failure,
    size,
    source::{Values, Written},
};

const DEFAULT_NAME: &str = "QM1";
const DEFAULT_DATA: &str = "keelmq-data";
const MOST_CONNECTIONS: usize = 1_000_000;

pub fn resolve(values: &Values, mut warnings: Vec<String>) -> Result<Config, Failure> {
    let list = |key: &str| values.get(key).map_or(&[][..], Vec::as_slice);
    let one = |key: &str| list(key).first();

    let name = one("name").map_or(Name::new(DEFAULT_NAME).map_err(Failure::new), |name| name.parse(Name::new))?;
    let insecure = one("insecure").map_or(Ok(false), |flag| flag.parse(boolean))?;
    let group = group(&name, one("group"), list("member"))?;

    let own = group.as_ref().map(|(_, own)| own);
    let listen = match one("listen").or(own) {
        Some(written) => written.parse(|text| listener(text, NATIVE_PORT, insecure))?,
        None => (Ipv4Addr::LOCALHOST, NATIVE_PORT).into(),
    };
    if let Some(own) = own.filter(|own| !own.text.ends_with(&format!(":{}", listen.port()))) {
        warnings.push(format!("the other members will call {name} at {}, but it listens on {listen}", own.text));
    }
    let optional = |written: &Written, port| {
        written.parse(|text| (!text.eq_ignore_ascii_case("off")).then(|| listener(text, port, insecure)).transpose())
    };
    let amqp =
        one("amqp").map_or(Ok(Some((Ipv4Addr::LOCALHOST, AMQP_PORT).into())), |amqp| optional(amqp, AMQP_PORT))?;
    if let Some(culprit) = one("amqp").or(one("listen")).or(own).filter(|_| amqp == Some(listen) && listen.port() != 0)
    {
        return Err(culprit.place.mistake(format!("listen and amqp are both {listen}; give each a port of its own")));
    }
    for (key, port) in [("mqtt", MQTT_PORT), ("web", WEB_PORT)] {
        if let Some(address) = one(key).map_or(Ok(None), |written| optional(written, port))? {
            warnings.push(format!("{key} has no effect in this release: nothing listens on {address}"));
        }
    }

    let settings = Settings {
        name,
        data: one("data").map_or(Ok(DEFAULT_DATA.into()), Written::path)?,
        listen,
        amqp,
        group: group.map(|(group, _)| group),
        segment_size: one("segment_size").map_or(Ok(DEFAULT_SEGMENT_SIZE), |size| size.parse(segment_size))?,
        max_connections: one("max_connections").map_or(Ok(DEFAULT_MAX_CONNECTIONS), |most| most.parse(connections))?,
        election_timeout: one("election_timeout")
            .map_or(Ok(DEFAULT_ELECTION_TIMEOUT), |time| time.parse(election_timeout))?,
        insecure,
        allowed_programs: programs::allowed(list(ALLOWED_PROGRAMS), &mut warnings)?,
    };
    Ok(Config { settings, scripts: list("mqsc").iter().map(Written::path).collect::<Result<_, _>>()?, warnings })
}

/// The group, and this member's own address in it.
fn group(own: &Name, group: Option<&Written>, founders: &[Written]) -> Result<Option<(Group, Written)>, Failure> {
    let (group, first) = match (group, founders.first()) {
        (None, None) => return Ok(None),
        (Some(group), Some(first)) => (group, first),
        (Some(group), None) => {
            return Err(group.place.mistake("a group needs its founding members; give each as member NAME=ADDR"));
        }
        (None, Some(first)) => return Err(first.place.mistake("members need a group; give it a name with group")),
    };
    let name = group.parse(Name::new)?;
    let (mut members, mut own_address) = (BTreeMap::new(), None);
    for written in founders {
        let (member, address) = written.parse(founder)?;
        if member == name {
            return Err(group.place.mistake(format!("{name} is a member's name; give the group a name of its own")));
        }
        if let Some((other, _)) = members.iter().find(|(other, taken)| **other == member || **taken == address) {
            return Err(written.place.mistake(match *other == member {
                true => format!("{member} is given twice; give each member once"),
                false => format!("{other} and {member} are both at {address}; give each an address of its own"),
            }));
        }
        if member == *own {
            own_address = Some(Written { text: address.clone(), place: written.place.clone() });
        }
        members.insert(member, address);
    }
    if ![1, 3, 5].contains(&members.len()) {
        let why = "so that a majority outlives the loss of the rest";
        return Err(first
            .place
            .mistake(format!("a group has 1, 3 or 5 founding members, {why}, not {}", members.len())));
    }
    let Some(own_address) = own_address else {
        let names = members.keys().map(Name::as_str).collect::<Vec<_>>().join(", ");
        return Err(first.place.mistake(format!("this manager, {own}, is not among {names}; set name to one of them")));
    };
    Ok(Some((Group { name, members }, own_address)))
}

fn founder(text: &str) -> Result<(Name, String), String> {
    let (name, address) = text.split_once('=').ok_or(format!("write {text:?} as NAME=ADDR, like QM1=10.0.0.1:1414"))?;
    let name = Name::new(name.trim()).map_err(|error| error.to_string())?;
    let address = address::native(address)?;
    if address.ends_with(":0") || address.parse().is_ok_and(|address: SocketAddr| address.ip().is_unspecified()) {
        return Err(format!("the others cannot call {name} at {address}; give its real address and port"));
    }
    Ok((name, address))
}

fn listener(text: &str, default_port: u16, insecure: bool) -> Result<SocketAddr, String> {
    if text.eq_ignore_ascii_case("off") {
        return Err("the native port cannot be off".into());
    }
    let text = address::parse(text, default_port)?;
    let found = text.to_socket_addrs().map_err(|error| format!("cannot find {text}: {error}"))?;
    let address = found.min_by_key(SocketAddr::is_ipv6).ok_or(format!("cannot find {text}"))?;
    if !insecure && !address.ip().to_canonical().is_loopback() {
        return Err(format!(
            "{address} is beyond loopback, and with no security configured anyone who reaches it could read or delete \
             every queue; use 127.0.0.1, or give --insecure if the network is trusted"
        ));
    }
    Ok(address)
}

fn boolean(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(format!("write true or false, not {text:?}")),
    }
}

fn segment_size(text: &str) -> Result<u32, String> {
    let size = u32::try_from(size::parse(text)?).ok().filter(|size| SEGMENT_SIZES.contains(size));
    let (least, most) = (SEGMENT_SIZES.start() >> 10, SEGMENT_SIZES.end() >> 30);
    size.ok_or(format!("a segment has from {least}KiB to {most}GiB, not {text}"))
}

fn election_timeout(text: &str) -> Result<Duration, String> {
    let time = humantime::parse_duration(text).ok().filter(|time| ELECTION_TIMEOUTS.contains(time));
    let (least, most) = (ELECTION_TIMEOUTS.start().as_millis(), ELECTION_TIMEOUTS.end().as_secs());
    time.ok_or(format!("write a time from {least}ms to {most}s, with its unit, not {text:?}"))
}

fn connections(text: &str) -> Result<usize, String> {
    let most = text.parse().ok().filter(|most| (1..=MOST_CONNECTIONS).contains(most));
    most.ok_or(format!("write a number from 1 to {MOST_CONNECTIONS}, not {text:?}"))
}
