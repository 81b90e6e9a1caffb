//! SERVICE objects: programs that run beside the member.

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    rc::Rc,
    time::Duration,
};

use futures_util::{FutureExt, future::join_all};
use keelmq_model::{
    Name, Outcome, Reason, Refusal,
    admin::{Attributes, Key, Value},
    ledger::Stated,
};
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::{
    process::Command,
    time::{Instant, sleep},
};
use tracing::warn;

use super::{
    Warnings,
    launcher::{Launcher, START, STOP},
    status,
};
use crate::programs;

const MAX_PROGRAMS: usize = 100;
/// How long a service has after its STOPCMD, after SIGTERM and after SIGKILL. A client waits longer than all three.
const GRACES: [Duration; 3] = [Duration::from_secs(5), Duration::from_secs(5), Duration::from_secs(1)];
/// Scripts start it to be served AMQP, which a member serves anyway.
const AMQP_SERVICE: &str = "SYSTEM.AMQP.SERVICE";

/// A program that was started, which leads a process group.
struct Process {
    id: u32,
    has_ended: Cell<bool>,
}

#[derive(Clone)]
struct Service {
    /// Its definition at its latest start, and what DISPLAY SVSTATUS adds to that.
    status: Attributes,
    processes: Vec<Rc<Process>>,
    is_stopping: bool,
}

pub struct Services {
    launcher: Launcher,
    services: RefCell<BTreeMap<Name, Service>>,
    is_closed: Cell<bool>,
}

fn is_server(definition: &Attributes) -> bool {
    definition.text("SERVTYPE") == "SERVER"
}

fn has_stop_command(definition: &Attributes) -> bool {
    !definition.text(STOP.0).trim().is_empty()
}

impl Process {
    fn start(label: String, command: Command) -> Result<Rc<Self>, Refusal> {
        let (id, ending) = programs::spawn(label, command)?;
        let process = Rc::new(Self { id, has_ended: Cell::new(false) });
        let watched = process.clone();
        actix_rt::spawn(ending.map(move |()| watched.has_ended.set(true)));
        Ok(process)
    }

    fn signal(&self, signal: Signal) {
        if let Some(group) = i32::try_from(self.id).ok().and_then(Pid::from_raw) {
            _ = kill_process_group(group, signal);
        }
    }
}

impl Service {
    fn have_ended(&self) -> bool {
        self.processes.iter().all(|process| process.has_ended.get())
    }

    /// Whether it is left alone when the member stops.
    fn outlives_member(&self) -> bool {
        self.status.text("CONTROL") == "STARTONLY"
    }

    /// A command that has ended may have left something running, for its STOPCMD to end when the member stops.
    fn is_owed_a_stop(&self) -> bool {
        !is_server(&self.status) && self.status.text("CONTROL") == "QMGR" && has_stop_command(&self.status)
    }
}

/// Returns whether `condition` came to hold.
async fn within(patience: Duration, condition: impl Fn() -> bool) -> bool {
    let deadline = Instant::now() + patience;
    while !condition() && Instant::now() < deadline {
        sleep(Duration::from_millis(10)).await;
    }
    condition()
}

impl Services {
    pub fn new(launcher: Launcher) -> Self {
        Self { launcher, services: RefCell::default(), is_closed: Cell::new(false) }
    }

    pub fn has(&self, name: &Name) -> bool {
        self.forget_ended();
        self.services.borrow().contains_key(name)
    }

    pub fn statuses(&self) -> Vec<(Key, Attributes)> {
        self.forget_ended();
        let services = self.services.borrow();
        let servers = services.iter().filter(|(_, service)| is_server(&service.status));
        servers.map(|(name, service)| (name.into(), service.status.clone())).collect()
    }

    pub fn start(&self, name: &Name, definition: Attributes) -> Result<Warnings, Refusal> {
        self.forget_ended();
        let member = &self.launcher.member;
        let running = |detail| Err(Refusal::new(Reason::SERVICE_RUNNING, detail));
        match self.services.borrow().get(name) {
            Some(old) if old.is_stopping => return Err(self.still_stopping(name)),
            Some(old) if !old.have_ended() && (is_server(&old.status) || is_server(&definition)) => {
                return running(format!("{name} is already running on {member}"));
            }
            _ => {}
        }
        if definition.text(START.0).trim().is_empty() {
            return match name.as_str() {
                AMQP_SERVICE => Ok(vec!["nothing needs starting: the member serves AMQP on its --amqp address".into()]),
                _ => Err(Refusal::new(Reason::NO_START_CMD, format!("{name} has no STARTCMD; give it one with ALTER"))),
            };
        }
        self.make_room()?;
        let mut warnings = Warnings::new();
        let mut command = self.launcher.command((name, &definition), START, None, &mut warnings)?;
        if is_server(&definition) {
            let Some(lock) = self.launcher.lock(name)? else { return running(self.launcher.left_over(name)) };
            command.stdin(lock);
        }
        let process = Process::start(format!("the service {name}"), command)?;
        if is_server(&definition) {
            self.launcher.note_process(name, process.id);
        }
        let mut services = self.services.borrow_mut();
        let (status, mut processes) = (status(definition, process.id), vec![process]);
        processes.extend(services.remove(name).into_iter().flat_map(|old| old.processes));
        services.insert(name.clone(), Service { status, processes, is_stopping: false });
        Ok(warnings)
    }

    /// Stops a service that runs, or ran, as it was defined at its start.
    pub async fn stop(&self, name: &Name) -> Result<Warnings, Refusal> {
        let service = match self.services.borrow_mut().get_mut(name) {
            None => return Err(self.not_running(name)),
            Some(service) if service.is_stopping => return Err(self.still_stopping(name)),
            Some(service) => {
                service.is_stopping = true;
                service.status.insert("STATUS".into(), Value::Text("STOPPING".into()));
                service.clone()
            }
        };
        let warnings = self.end(name, &service).await;
        self.services.borrow_mut().remove(name);
        warnings
    }

    /// Readies a service of which nothing runs for [`stop`](Self::stop). Only a command has anything to do then.
    pub fn expect_stop(&self, name: &Name, definition: Attributes) -> Outcome {
        if self.has(name) {
            return Ok(());
        }
        if is_server(&definition) && self.launcher.lock(name)?.is_none() {
            return Err(Refusal::new(Reason::COMMAND_FAILED, self.launcher.left_over(name)));
        }
        if is_server(&definition) || !has_stop_command(&definition) {
            return Err(self.not_running(name));
        }
        self.make_room()?;
        let service = Service { status: definition, processes: Vec::new(), is_stopping: false };
        self.services.borrow_mut().insert(name.clone(), service);
        Ok(())
    }

    /// Stops all that end with the member, and starts no more.
    pub async fn close(&self) {
        self.is_closed.set(true);
        self.forget_ended();
        self.services.borrow_mut().retain(|_, service| service.is_stopping || !service.outlives_member());
        let names: Vec<Name> = self.services.borrow().keys().cloned().collect();
        let stop = async |name| match self.stop(name).await {
            Ok(warnings) => warnings.iter().for_each(|warning| warn!("service {name}: {warning}")),
            Err(refusal) => warn!("service {name}: {refusal}"),
        };
        join_all(names.iter().map(stop)).await;
        // Some were being stopped already.
        within(GRACES.iter().sum(), || self.services.borrow().is_empty()).await;
    }

    /// Sends SIGTERM to all that end with the member, for one that cannot wait.
    pub fn abandon(&self) {
        self.forget_ended();
        for service in self.services.borrow().values().filter(|service| !service.outlives_member()) {
            service.processes.iter().for_each(|process| process.signal(Signal::TERM));
        }
    }

    async fn end(&self, name: &Name, service: &Service) -> Result<Warnings, Refusal> {
        let (mut warnings, mut stopper) = (Warnings::new(), None);
        let deadline = Instant::now() + GRACES[0];
        if has_stop_command(&service.status) {
            let server = service.processes.first().filter(|_| is_server(&service.status)).map(|process| process.id);
            let command = self.launcher.command((name, &service.status), STOP, server, &mut Warnings::new());
            match command.and_then(|command| Process::start(format!("the STOPCMD of {name}"), command)) {
                Ok(process) => stopper = Some(process),
                Err(refusal) if service.processes.is_empty() => return Err(refusal),
                Err(refusal) => {
                    warnings.push(format!("it was sent SIGTERM in place of STOPCMD, as {}", refusal.detail))
                }
            }
        }
        if stopper.is_some() && !within(GRACES[0], || service.have_ended()).await {
            warnings.push(format!("it was sent SIGTERM, as it still ran {} s after STOPCMD", GRACES[0].as_secs()));
        }
        // The signals go to whole groups, and the lock tells whether a server's children have gone too.
        let is_locked = || is_server(&service.status) && matches!(self.launcher.lock(name), Ok(None));
        let is_gone = || service.have_ended() && !is_locked();
        service.processes.iter().for_each(|process| process.signal(Signal::TERM));
        if !within(GRACES[1], is_gone).await {
            warnings.push(format!("it was killed, as it still ran {} s after SIGTERM", GRACES[1].as_secs()));
            service.processes.iter().for_each(|process| process.signal(Signal::KILL));
            within(GRACES[2], is_gone).await;
        }
        if let Some(stopper) = stopper
            && !within(deadline.saturating_duration_since(Instant::now()), || stopper.has_ended.get()).await
        {
            warnings.push(format!("STOPCMD was killed, as it took over {} s", GRACES[0].as_secs()));
            stopper.signal(Signal::KILL);
        }
        Ok(warnings)
    }

    fn forget_ended(&self) {
        self.services.borrow_mut().retain(|_, service| {
            service.processes.retain(|process| !process.has_ended.get());
            service.is_stopping || !service.processes.is_empty() || service.is_owed_a_stop()
        });
    }

    fn make_room(&self) -> Outcome {
        let member = &self.launcher.member;
        let programs: usize = self.services.borrow().values().map(|service| service.processes.len().max(1)).sum();
        if self.is_closed.get() {
            Err(Refusal::new(Reason::Q_MGR_QUIESCING, format!("{member} is stopping, and starts no more programs")))
        } else if programs >= MAX_PROGRAMS {
            let detail = format!("{member} runs its {MAX_PROGRAMS} programs; stop a service, or wait for one to end");
            Err(Refusal::new(Reason::RESOURCE_PROBLEM, detail))
        } else {
            Ok(())
        }
    }

    fn not_running(&self, name: &Name) -> Refusal {
        Refusal::new(Reason::SERVICE_STOPPED, format!("{name} is not running on {}", self.launcher.member))
    }

    fn still_stopping(&self, name: &Name) -> Refusal {
        Refusal::new(
            Reason::OBJECT_IN_USE,
            format!("{name} is being stopped on {}; wait for that", self.launcher.member),
        )
    }
}
