//! What a member starts and stops by command: its listeners, its services, and itself.

mod launcher;
mod listeners;
mod services;

use std::{net::SocketAddr, rc::Rc, time::Duration};

use keelmq_model::{
    Name, Reason, Refusal,
    admin::{Attributes, Control, Key, ObjectType, Page, Pattern, Query, Shown, Value},
    attribute,
    ledger::Stated,
    operation::{Answer, Event},
};
use tokio::{
    sync::{Notify, mpsc::UnboundedReceiver, oneshot},
    time::sleep,
};
use tracing::{info, warn};

use self::{launcher::Launcher, listeners::Listeners, services::Services};
use crate::{
    clock::wall_ms,
    connection::Notice,
    listener::Host,
    relay::{Display, Order},
    settings::Settings,
};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// What a start or stop left undone.
type Warnings = Vec<String>;

pub struct Supervisor {
    host: Rc<Host>,
    listeners: Listeners,
    pub services: Services,
    /// Notified by STOP QMGR.
    pub dismissal: Notify,
}

impl Supervisor {
    /// `address` is that of the member's own native port.
    pub fn start(
        host: Rc<Host>,
        settings: &Settings,
        address: SocketAddr,
        mut orders: UnboundedReceiver<Order>,
    ) -> Rc<Self> {
        let listeners = Listeners::new(host.clone(), settings, address);
        let services = Services::new(Launcher::new(settings, address));
        let supervisor = Rc::new(Self { host, listeners, services, dismissal: Notify::new() });
        let obeying = supervisor.clone();
        actix_rt::spawn(async move {
            while let Some(order) = orders.recv().await {
                actix_rt::spawn(obeying.clone().obey(order));
            }
        });
        supervisor
    }

    /// Starts the listeners and then the services whose CONTROL says so, unless they run already.
    pub async fn start_controlled(&self) {
        for kind in [ObjectType::Listener, ObjectType::Service] {
            let mut query = Query { kind, pattern: Pattern::Prefix(String::new()), after: None };
            loop {
                let page = match self.display(query.clone()).await {
                    Ok(page) => page,
                    Err(refusal) => {
                        warn!("the {}s are waiting to start: {refusal}", kind.noun());
                        sleep(RETRY_PAUSE).await;
                        continue;
                    }
                };
                for object in page.objects {
                    query.after = Some(object.name.clone());
                    self.start_if_controlled(object).await;
                }
                if !page.more {
                    break;
                }
            }
        }
    }

    async fn start_if_controlled(&self, Shown { kind, name, attributes }: Shown) {
        let is_controlled = matches!(attributes.text("CONTROL"), "QMGR" | "STARTONLY");
        let Some(name) = name.to_name().filter(|_| is_controlled) else { return };
        let started = match kind {
            ObjectType::Listener if !self.listeners.has(&name) => self.listeners.start(&name, attributes).await,
            ObjectType::Service if !self.services.has(&name) => self.services.start(&name, attributes),
            _ => return,
        };
        match started {
            Ok(warnings) => warnings.iter().for_each(|warning| warn!("{} {name}: {warning}", kind.noun())),
            Err(refusal) => warn!("the {} {name} did not start: {refusal}", kind.noun()),
        }
    }

    async fn obey(self: Rc<Self>, Order { control, ticket, connection }: Order) {
        let answer = self.carry_out(&control).await;
        connection.do_send(Notice::Events(vec![Event::Answer { ticket, answer }]));
        if control == Control::StopManager {
            self.dismissal.notify_one();
        }
    }

    async fn carry_out(&self, control: &Control) -> Result<Answer, Refusal> {
        use ObjectType::{Listener, ListenerStatus, Service, ServiceStatus};
        let warnings = match control {
            Control::StartListener(name) => self.listeners.start(name, self.definition(Listener, name).await?).await?,
            Control::StartService(name) => self.services.start(name, self.definition(Service, name).await?)?,
            // What runs is stopped as it was started, which takes neither a quorum nor a definition.
            Control::StopListener(name) => {
                if !self.listeners.has(name) {
                    self.definition(Listener, name).await?;
                }
                self.listeners.stop(name).await?
            }
            Control::StopService(name) => {
                if !self.services.has(name) {
                    self.services.expect_stop(name, self.definition(Service, name).await?)?;
                }
                self.services.stop(name).await?
            }
            Control::Status(query) => {
                let running = match query.kind {
                    ListenerStatus => self.listeners.statuses(),
                    ServiceStatus => self.services.statuses(),
                    _ => Vec::new(),
                };
                return Ok(Answer::Page(page(query, running)));
            }
            Control::StopManager => {
                info!("a client has asked this member to stop");
                Warnings::new()
            }
        };
        Ok(if warnings.is_empty() { Answer::Done } else { Answer::Warning(warnings.join("; ")) })
    }

    async fn definition(&self, kind: ObjectType, name: &Name) -> Result<Attributes, Refusal> {
        let mut page = self.display(Query { kind, pattern: Pattern::Exact(name.into()), after: None }).await?;
        let found = page.objects.pop().ok_or_else(|| Refusal::unknown_object(kind.noun(), name.as_str()))?;
        Ok(found.attributes)
    }

    /// Asks the leader, since this member's own ledger may not have the latest DEFINE yet.
    async fn display(&self, query: Query) -> Result<Page, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.host.relay.do_send(Display { query, reply });
        match answer.await {
            Ok(Ok(Answer::Page(page))) => Ok(page),
            Ok(Err(refusal)) => Err(refusal),
            _ => Err(Refusal::new(Reason::UNEXPECTED_ERROR, "the leader did not give the definition")),
        }
    }
}

/// The status of something that starts now from `definition`.
fn status(mut definition: Attributes, process: u32) -> Attributes {
    definition.extend(attribute::moment(["STARTDA", "STARTTI"], Some(wall_ms())));
    definition.insert("PID".into(), Value::Number(process.into()));
    definition.insert("STATUS".into(), Value::Text("RUNNING".into()));
    definition
}

fn page(query: &Query, running: Vec<(Key, Attributes)>) -> Page {
    let show = |(name, mut attributes)| {
        attribute::complete(query.kind, &mut attributes);
        Shown { kind: query.kind, name, attributes }
    };
    running.into_iter().filter(|(name, _)| query.wants(name)).map(show).collect()
}
