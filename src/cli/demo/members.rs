//! The demo's member processes.

use std::{
    fs::{self, File},
    io,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::{Path, PathBuf},
    process::{ExitStatus, Stdio},
    time::Duration,
};

use futures_util::future::select_all;
use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    process::{Child, ChildStdin, Command},
    time::timeout,
};

use crate::{
    address::{AMQP_PORT, NATIVE_PORT},
    config,
    failure::Failure,
};

pub const GROUP: &str = "DEMO";
pub const SIZE: u16 = 3;
/// How long a member has to quiesce before it is killed.
const STOP_WAIT: Duration = Duration::from_secs(10);

/// Where a member listens and keeps its files.
#[derive(Debug, Clone)]
pub struct Seat {
    pub name: String,
    pub listen: SocketAddr,
    pub amqp: SocketAddr,
    pub config: PathBuf,
    pub log: PathBuf,
}

pub fn seats(directory: &Path, base_port: Option<u16>) -> Vec<Seat> {
    let (listen, amqp) = base_port.map_or((NATIVE_PORT, AMQP_PORT), |base| (base, base + SIZE));
    let seat = |index| {
        let name = format!("QM{}", index + 1);
        Seat {
            listen: (Ipv4Addr::LOCALHOST, listen + index).into(),
            amqp: (Ipv4Addr::LOCALHOST, amqp + index).into(),
            config: directory.join(format!("{name}.toml")),
            log: directory.join(format!("{name}.log")),
            name,
        }
    };
    (0..SIZE).map(seat).collect()
}

pub fn check_ports(seats: &[Seat]) -> Result<(), Failure> {
    for address in seats.iter().flat_map(|seat| [seat.listen, seat.amqp]) {
        TcpListener::bind(address).map_err(|error| {
            let other = if seats[0].listen.port() == 14140 { 15140 } else { 14140 };
            let advice = format!("move the demo to six other ports with --base-port {other}");
            Failure(match error.kind() {
                io::ErrorKind::AddrInUse => {
                    format!("port {} is in use; stop the program that listens on it, or {advice}", address.port())
                }
                _ => format!("cannot listen on {address}: {error}; {advice}"),
            })
        })?;
    }
    Ok(())
}

#[derive(Debug)]
pub struct Running {
    pub seat: Seat,
    pub pid: u32,
    child: Child,
    /// The member stops when this closes, so it cannot outlive the demo.
    leash: Option<ChildStdin>,
}

impl Running {
    pub fn start(program: &Path, seat: &Seat, seats: &[Seat]) -> io::Result<Self> {
        let Seat { name, listen, amqp, .. } = seat;
        let founders: Vec<_> = seats.iter().map(|seat| format!("{}={}", seat.name, seat.listen)).collect();
        let settings = format!(
            "# Written afresh by each run of keelmq demo.\nname = {name:?}\ndata = {name:?}\nlisten = \"{listen}\"\n\
             amqp = \"{amqp}\"\nmqtt = \"off\"\nweb = \"off\"\ngroup = {GROUP:?}\nmember = {founders:?}\n"
        );
        fs::write(&seat.config, settings)?;

        let mut command = Command::new(program);
        command.args(["serve", "--until-stdin-closes", "--config"]).arg(&seat.config);
        for (variable, _) in std::env::vars_os().filter(|(variable, _)| config::is_setting(&variable.to_string_lossy()))
        {
            command.env_remove(variable);
        }
        // In a process group of its own it is spared Ctrl-C, and is hung up on if the demo dies while it is frozen.
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(File::create(&seat.log)?).process_group(0);
        let mut child = command.spawn()?;
        Ok(Self { seat: seat.clone(), pid: child.id().unwrap_or_default(), leash: child.stdin.take(), child })
    }

    async fn stop(mut self) {
        drop(self.leash.take());
        if let Some(pid) = self.child.id().and_then(|pid| Pid::from_raw(pid as i32)) {
            let _ = kill_process(pid, Signal::CONT);
        }
        if timeout(STOP_WAIT, self.child.wait()).await.is_err() {
            let _ = self.child.kill().await;
        }
    }
}

/// Waits for a member to end, and takes it off the list.
pub async fn next_exit(running: &mut Vec<Running>) -> (Seat, io::Result<ExitStatus>) {
    if running.is_empty() {
        return std::future::pending().await;
    }
    let (status, index, _) = select_all(running.iter_mut().map(|member| Box::pin(member.child.wait()))).await;
    (running.remove(index).seat, status)
}

/// One at a time, or a leader would wait to hand over to a member that is stopping too.
pub async fn stop_all(running: Vec<Running>) {
    for member in running {
        member.stop().await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_member_is_where_clients_look_by_default() {
        let ports =
            |base| seats(Path::new("demo"), base).into_iter().map(|seat| (seat.listen.port(), seat.amqp.port()));
        assert!(ports(None).eq([(1414, 5672), (1415, 5673), (1416, 5674)]));
        assert!(ports(Some(2000)).eq([(2000, 2003), (2001, 2004), (2002, 2005)]));
    }
}
