//! Network addresses as people type them.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

pub const LOOPBACK: &str = "127.0.0.1";
pub const NATIVE_PORT: u16 = 1414;
pub const AMQP_PORT: u16 = 5672;
pub const MQTT_PORT: u16 = 1883;
pub const WEB_PORT: u16 = 9443;

/// Checks `host:port` and spells it in full. A port alone is on loopback, and a host alone has `default_port`.
pub fn parse(text: &str, default_port: u16) -> Result<String, String> {
    let text = text.trim();
    let bad = |why: &str| format!("{text:?} is not an address: {why}; write it as {LOOPBACK}:{default_port}");
    if let Ok(address) = text.parse::<SocketAddr>() {
        return Ok(address.to_string());
    }
    if let Ok(ip) =
        text.parse::<IpAddr>().or_else(|_| text.trim_matches(['[', ']']).parse::<Ipv6Addr>().map(Into::into))
    {
        return Ok(SocketAddr::new(ip, default_port).to_string());
    }
    if text.contains("://") {
        return Err(bad("it takes no scheme"));
    }
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) => (host, Some(port)),
        None if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) => (LOOPBACK, Some(text)),
        None => (text, None),
    };
    let port = port.map_or(Ok(default_port), str::parse).map_err(|_| bad("a port is a number up to 65535"))?;
    let is_host_name = host.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_'))
        && host.chars().any(|c| c.is_ascii_alphabetic());
    match is_host_name || host == LOOPBACK {
        true => Ok(format!("{}:{port}", host.to_ascii_lowercase())),
        false => Err(bad("it needs a host name or an IP address")),
    }
}

/// The address of a member's native port.
pub fn native(text: &str) -> Result<String, String> {
    parse(text, NATIVE_PORT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_left_out_is_filled_in() {
        for (typed, meant) in [
            (" 10.0.0.1:1500 ", "10.0.0.1:1500"),
            ("1500", "127.0.0.1:1500"),
            ("10.0.0.1", "10.0.0.1:1414"),
            ("MQ-1.example", "mq-1.example:1414"),
            ("localhost:1500", "localhost:1500"),
            ("::1", "[::1]:1414"),
            ("[::1]", "[::1]:1414"),
            ("[::1]:1500", "[::1]:1500"),
        ] {
            assert_eq!(native(typed).as_deref(), Ok(meant));
        }
    }

    #[test]
    fn a_bad_address_is_refused_with_an_example() {
        for typed in
            ["", ":1414", "host:", "host:70000", "70000", "amqp://host:5672", "host(1414)", "300.1.1.1:1", "a b"]
        {
            assert!(native(typed).unwrap_err().contains("127.0.0.1:1414"), "{typed}");
        }
    }
}
