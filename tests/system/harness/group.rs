//! A lone manager or a group. Members are numbered from 0, and member 0 is QM1.

use std::{fs, net::SocketAddr, path::PathBuf, process::Command, thread};

use keelmq_client::{Client, Options};
use keelmq_model::admin::{Alteration, Attributes, MemberStatus, ObjectType, Pattern, Value};
use rustix::process::Signal;
use tempfile::TempDir;

use super::{Ports, Process, Run, block_on, eventually, keelmq, until};

#[derive(Debug, Default)]
struct Member {
    /// Every process that it has been, kept for their logs.
    lives: Vec<Process>,
    /// Running, and not frozen.
    up: bool,
}

#[derive(Debug)]
pub struct Group {
    members: Vec<Member>,
    directory: TempDir,
    ports: Ports,
}

impl Group {
    pub const NAME: &str = "QSG1";

    /// A lone manager that is ready.
    pub fn lone() -> Self {
        Self::start(1)
    }

    /// `size` members, all ready. One alone is a lone manager.
    pub fn start(size: usize) -> Self {
        Self::start_with(size, "")
    }

    /// Like [`start`](Self::start), with more lines for each member's configuration file.
    pub fn start_with(size: usize, configuration: &str) -> Self {
        let mut group = Self::prepare(size, configuration);
        group.restart_all();
        group
    }

    /// Writes the members' configuration files and starts nothing.
    pub fn prepare(size: usize, configuration: &str) -> Self {
        let members = (0..size).map(|_| Member::default()).collect();
        let group = Self { members, directory: TempDir::new().unwrap(), ports: Ports::reserve() };
        let founders: Vec<_> = group.all().map(|i| format!("{}={}", group.name(i), group.address(i))).collect();
        let shared =
            if size > 1 { format!("group = {:?}\nmember = {founders:?}\n", Self::NAME) } else { String::new() };
        for i in group.all() {
            let (name, listen, amqp) = (group.name(i), group.address(i), group.amqp_address(i));
            let own = format!("name = '{name}'\ndata = '{name}'\nlisten = '{listen}'\namqp = '{amqp}'\n");
            fs::write(group.config(i), format!("{own}{shared}mqtt = 'off'\nweb = 'off'\n{configuration}")).unwrap();
        }
        group
    }

    pub fn all(&self) -> std::ops::Range<usize> {
        0..self.members.len()
    }

    pub fn name(&self, member: usize) -> String {
        format!("QM{}", member + 1)
    }

    pub fn address(&self, member: usize) -> SocketAddr {
        self.ports.address(member)
    }

    pub fn amqp_address(&self, member: usize) -> SocketAddr {
        self.ports.address(self.members.len() + member)
    }

    /// Every member's address, starting with that of `first`, as `--server` takes them.
    pub fn addresses_from(&self, first: usize) -> String {
        let size = self.members.len();
        self.all().map(|i| self.address((first + i) % size).to_string()).collect::<Vec<_>>().join(",")
    }

    /// A path in the group's temporary directory.
    pub fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }

    pub fn data(&self, member: usize) -> PathBuf {
        self.path(&self.name(member))
    }

    fn config(&self, member: usize) -> PathBuf {
        self.path(&format!("{}.toml", self.name(member)))
    }

    /// The command that runs a member. It ends with this test's process, whatever ends that.
    pub fn serve(&self, member: usize) -> Command {
        let mut command = keelmq(["serve", "--until-stdin-closes", "--config"]);
        command.arg(self.config(member));
        command
    }

    /// Starts a member with more `flags`, and does not wait for it.
    pub fn launch(&mut self, member: usize, flags: &[&str]) {
        self.launch_as(member, self.serve(member).args(flags));
    }

    /// Starts `command` in a member's place.
    pub fn launch_as(&mut self, member: usize, command: &mut Command) {
        self.members[member].lives.push(Process::spawn(command));
        self.members[member].up = true;
    }

    /// Starts a member that is down, and waits until it is ready.
    pub fn restart(&mut self, member: usize) {
        self.launch(member, &[]);
        self.await_ready(member);
    }

    /// Starts every member that is down, and waits until all are ready.
    pub fn restart_all(&mut self) {
        for member in self.all() {
            if !self.members[member].up {
                self.launch(member, &[]);
            }
        }
        self.all().for_each(|member| self.await_ready(member));
    }

    pub fn await_ready(&mut self, member: usize) {
        until(&format!("{} is ready", self.name(member)), || {
            assert!(self.process(member).is_running(), "{} has ended", self.name(member));
            self.status(member).is_some_and(|status| status.ready)
        });
    }

    /// A member's latest process.
    pub fn process(&mut self, member: usize) -> &mut Process {
        self.members[member].lives.last_mut().expect("the member was never started")
    }

    fn signal(&mut self, member: usize, signal: Signal) {
        self.process(member).signal(signal);
        self.members[member].up = signal == Signal::CONT;
    }

    /// `kill -9`.
    pub fn kill(&mut self, member: usize) {
        self.kill_together(&[member]);
    }

    /// `kill -9` of several members at the same moment.
    pub fn kill_together(&mut self, members: &[usize]) {
        members.iter().for_each(|&member| self.signal(member, Signal::KILL));
        members.iter().for_each(|&member| drop(self.process(member).wait()));
    }

    /// Sends SIGTERM, and asserts that the member exits 0.
    pub fn terminate(&mut self, member: usize) {
        self.signal(member, Signal::TERM);
        self.process(member).wait().succeeds();
    }

    pub fn freeze(&mut self, member: usize) {
        self.signal(member, Signal::STOP);
    }

    pub fn thaw(&mut self, member: usize) {
        self.signal(member, Signal::CONT);
    }

    /// `None` if the member does not answer.
    pub fn status(&self, member: usize) -> Option<MemberStatus> {
        let address = self.address(member).to_string();
        block_on(async { Client::connect(address).await.ok()?.status().await.ok() })
    }

    /// Waits until the members that are up agree that one of them leads.
    pub fn leader(&self) -> usize {
        let up: Vec<_> = self.all().filter(|&member| self.members[member].up).collect();
        let named_by = |member: usize| {
            let leader = self.status(member).filter(|status| status.ready)?.structures[0].leader.clone()?;
            up.iter().copied().find(|&candidate| self.name(candidate) == leader.as_str())
        };
        eventually("the members agree on a leader", || {
            named_by(up[0]).filter(|&leader| up[1..].iter().all(|&member| named_by(member) == Some(leader)))
        })
    }

    /// The members that are up and do not lead.
    pub fn followers(&self) -> Vec<usize> {
        let leader = self.leader();
        self.all().filter(|&member| member != leader && self.members[member].up).collect()
    }

    /// Makes one of three the leader, by leaving it the only member that runs with the whole log.
    pub fn make_leader(&mut self, member: usize) {
        let leader = self.leader();
        if leader != member {
            let behind = 3 - leader - member;
            self.kill(behind);
            self.alter_manager(&[("DESCR", "Written while one member was away")]);
            self.kill(leader);
            self.restart(behind);
            assert_eq!(self.leader(), member);
            self.restart(leader);
        }
    }

    /// A client that knows only this member.
    pub async fn client(&self, member: usize) -> Client {
        Client::connect(self.address(member).to_string()).await.unwrap()
    }

    /// A client that starts at this member and knows them all.
    pub async fn roaming_client(&self, member: usize) -> Client {
        Client::connect(self.addresses_from(member)).await.unwrap()
    }

    /// A client command, such as `["get", "ORDERS"]`, aimed at a member.
    pub fn command(&self, member: usize, arguments: &[&str]) -> Command {
        let mut command = keelmq(arguments);
        command.arg("--server").arg(self.address(member).to_string());
        command
    }

    #[track_caller]
    pub fn run(&self, member: usize, arguments: &[&str]) -> Run {
        self.run_with_input(member, arguments, "")
    }

    #[track_caller]
    pub fn run_with_input(&self, member: usize, arguments: &[&str], input: impl Into<Vec<u8>>) -> Run {
        Run::of(&mut self.command(member, arguments), input)
    }

    /// Defines a local queue. `attributes` are pairs such as `("MAXDEPTH", "5")` and `("DEFPSIST", "YES")`.
    pub fn define(&self, queue: &str, attributes: &[(&str, &str)]) {
        let (kind, attributes) = (ObjectType::LocalQueue, to_attributes(attributes));
        self.administer(Alteration::Define { kind, name: queue.into(), like: None, replace: false, attributes });
    }

    /// A lone manager that has run an MQSC script.
    #[track_caller]
    pub fn lone_with(script: &str) -> Self {
        let group = Self::lone();
        group.mqsc(script);
        group
    }

    /// Runs an MQSC script that must succeed, and gives its report.
    #[track_caller]
    pub fn mqsc(&self, script: &str) -> String {
        let run = Run::of(keelmq(["mqsc", "--server"]).arg(self.options().addresses.join(",")), script);
        assert_eq!(run.code, Some(0), "{}{}", run.stdout, run.stderr);
        run.stdout
    }

    pub fn alter_manager(&self, attributes: &[(&str, &str)]) {
        self.administer(Alteration::AlterManager { attributes: to_attributes(attributes) });
    }

    pub fn administer(&self, alteration: Alteration) {
        block_on(async { Client::connect(self.options()).await?.administer(alteration).await }).unwrap();
    }

    /// A queue's CURDEPTH.
    pub fn depth(&self, queue: &str) -> i64 {
        let Some(Value::Number(depth)) = self.attribute(queue, "CURDEPTH") else { panic!("{queue} has no CURDEPTH") };
        depth
    }

    pub fn has_queue(&self, queue: &str) -> bool {
        self.attribute(queue, "CURDEPTH").is_some()
    }

    /// An attribute of a local queue, if there is one of that name.
    pub fn attribute(&self, queue: &str, keyword: &str) -> Option<Value> {
        let pattern = Pattern::Exact(queue.into());
        let shown =
            block_on(async { Client::connect(self.options()).await?.display(ObjectType::LocalQueue, pattern).await });
        shown.unwrap().pop()?.attributes.remove(keyword)
    }

    fn options(&self) -> Options {
        Options::new(self.all().filter(|&member| self.members[member].up).map(|member| self.address(member)))
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if !thread::panicking() {
            for process in self.members.iter().flat_map(|member| &member.lives) {
                assert!(!process.stderr().contains("panicked"), "a member panicked");
            }
        }
    }
}

fn to_attributes(pairs: &[(&str, &str)]) -> Attributes {
    let value = |text: &str| text.parse().map_or_else(|_| Value::Text(text.into()), Value::Number);
    pairs.iter().map(|(keyword, text)| (keyword.to_string(), value(text))).collect()
}
