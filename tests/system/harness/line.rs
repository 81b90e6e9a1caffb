//! A way to a member that a test can break.

use std::{
    io::{Read, Write},
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread,
};

#[derive(Debug, Default)]
struct State {
    is_down: AtomicBool,
    is_deaf: AtomicBool,
    /// The client's end and the member's end of each connection.
    connections: Mutex<Vec<[TcpStream; 2]>>,
}

#[derive(Debug)]
pub struct Line {
    pub address: SocketAddr,
    state: Arc<State>,
}

impl Line {
    pub fn to(member: SocketAddr) -> Self {
        let (listener, state) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(State::default()));
        let line = Self { address: listener.local_addr().unwrap(), state: state.clone() };
        thread::spawn(move || {
            for near in listener.incoming().flatten().filter(|_| !state.is_down.load(SeqCst)) {
                let Ok(far) = TcpStream::connect(member) else { continue };
                for (from, to, is_answer) in [(&near, &far, false), (&far, &near, true)] {
                    let (mut from, mut to, state) = (from.try_clone().unwrap(), to.try_clone().unwrap(), state.clone());
                    to.set_nodelay(true).unwrap();
                    thread::spawn(move || {
                        let mut piece = [0; 4096];
                        while let Ok(length @ 1..) = from.read(&mut piece) {
                            if !(is_answer && state.is_deaf.load(SeqCst)) {
                                let _ = to.write_all(&piece[..length]);
                            }
                        }
                    });
                }
                state.connections.lock().unwrap().push([near, far]);
            }
        });
        line
    }

    /// Loses whatever the member says from now on.
    pub fn deafen(&self) {
        self.state.is_deaf.store(true, SeqCst);
    }

    /// Ends the client's connections, and leaves the member believing in them.
    pub fn drop_clients(&self) {
        self.state.connections.lock().unwrap().iter().for_each(|[near, _]| _ = near.shutdown(Shutdown::Both));
    }

    /// Lets the member know that the oldest connection has ended.
    pub fn end_oldest(&self) {
        self.state.connections.lock().unwrap().remove(0).iter().for_each(|end| _ = end.shutdown(Shutdown::Both));
    }

    /// Ends every connection and takes no more. To the member, that is a client that was killed.
    pub fn cut(&self) {
        self.state.is_down.store(true, SeqCst);
        self.state.connections.lock().unwrap().drain(..).flatten().for_each(|end| _ = end.shutdown(Shutdown::Both));
    }

    pub fn mend(&self) {
        self.state.is_deaf.store(false, SeqCst);
        self.state.is_down.store(false, SeqCst);
    }

    pub async fn client(&self) -> keelmq_client::Client {
        keelmq_client::Client::connect(self.address.to_string()).await.unwrap()
    }
}
