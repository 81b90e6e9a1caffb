//! Loopback ports that stay a test's own while its members are down.

use std::{
    fs::{self, File},
    net::{Ipv4Addr, SocketAddr},
};

use tokio::net::TcpSocket;

/// Below the range from which the system gives outgoing connections their ports.
const FIRST: u16 = 21_000;
const BLOCKS: u16 = 600;
const BLOCK_LENGTH: u16 = 16;

/// Consecutive free ports. A file lock keeps other tests off them, in this process or any other.
#[derive(Debug)]
pub struct Ports {
    first: u16,
    _lock: File,
}

impl Ports {
    pub fn reserve() -> Self {
        let locks = std::env::temp_dir().join(format!("keelmq-test-ports-{}", rustix::process::getuid().as_raw()));
        fs::create_dir_all(&locks).unwrap();
        let claim = |first: u16| {
            let lock = File::create(locks.join(first.to_string())).unwrap();
            let free = lock.try_lock().is_ok() && (first..first + BLOCK_LENGTH).all(is_free);
            free.then_some(Self { first, _lock: lock })
        };
        (0..BLOCKS).find_map(|block| claim(FIRST + block * BLOCK_LENGTH)).expect("no block of ports is free")
    }

    pub fn address(&self, index: usize) -> SocketAddr {
        assert!(index < BLOCK_LENGTH.into());
        (Ipv4Addr::LOCALHOST, self.first + index as u16).into()
    }
}

/// It binds without listening, so a child that inherits the socket for a moment keeps nobody off the port.
fn is_free(port: u16) -> bool {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, port).into()).is_ok()
}
