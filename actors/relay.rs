//! The actor that keeps a session with the leader, and routes between it and this member's connections.

use std::{
    rc::Rc,
    time::{Duration, Instant},
};

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message, Recipient};
use foldhash::HashMap;
use keelmq_model::{
    Name, Refusal,
    admin::{Control, MemberStatus, Query},
    operation::{Answer, ConsumerId, Event, Inquiry, Request},
    relay::{ConnectionId, Down, Relay, Up, Visitor},
};
use keelmq_replication::{Leadership, Purpose, Replica, Vital, line::Line};
use tokio::{
    sync::{mpsc::UnboundedSender, oneshot, watch},
    time::sleep,
};
use tracing::{info, warn};

use crate::{clock::ms_since, connection::Notice, structure::Tenures};

const TICK: Duration = Duration::from_millis(500);
const RETRY_GAPS: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(200));
/// How long a member goes without a leader before it says so.
const WARN_AFTER_MS: u64 = 3000;
/// Stands for the member itself.
pub const OWN_CONNECTION: ConnectionId = 0;

pub enum FromConnection {
    Opened(ConnectionId, Visitor, Recipient<Notice>),
    Requests(ConnectionId, Vec<Request>),
    Refill(ConnectionId, ConsumerId, u32),
    Closed(ConnectionId),
}

enum FromLeader {
    Connected(UnboundedSender<Vec<Up>>),
    Heard(Vec<Down>),
    Lost,
}

/// A command that the member carries out itself, and where its answer goes.
pub struct Order {
    pub control: Control,
    pub ticket: u64,
    pub connection: Recipient<Notice>,
}

/// A question of the member's own for the leader.
pub struct Display {
    pub query: Query,
    pub reply: Reply,
}

type Reply = oneshot::Sender<Result<Answer, Refusal>>;

/// Asks every connection to finish.
pub struct Quiesce;

/// Whether all connections have closed and all their changes are answered.
pub struct IsIdle;

/// Sends what a turn's messages have left to send.
struct Flush;

pub struct RelayActor {
    relay: Relay,
    replica: Rc<Replica>,
    leader: Option<UnboundedSender<Vec<Up>>>,
    connections: HashMap<ConnectionId, Recipient<Notice>>,
    orders: UnboundedSender<Order>,
    /// Who waits for each [`Display`], by its ticket.
    replies: HashMap<u64, Reply>,
    last_ticket: u64,
    is_ready: watch::Sender<bool>,
    started: Instant,
    /// Since when it has had no session, until that has been reported.
    alone_since_ms: Option<u64>,
    has_warned: bool,
    will_flush: bool,
    _vital: Vital,
}

impl RelayActor {
    /// Also returns whether it is in touch with a leader.
    pub fn start(
        replica: Rc<Replica>,
        tenures: Tenures,
        orders: UnboundedSender<Order>,
    ) -> (Addr<Self>, watch::Receiver<bool>) {
        let (is_ready, readiness) = watch::channel(false);
        let actor = Self {
            relay: Relay::default(),
            replica: replica.clone(),
            leader: None,
            connections: HashMap::default(),
            orders,
            replies: HashMap::default(),
            last_ticket: 0,
            is_ready,
            started: Instant::now(),
            alone_since_ms: Some(0),
            has_warned: false,
            will_flush: false,
            _vital: replica.peers.faults.vital("the relay"),
        };
        let address = actor.start();
        actix_rt::spawn(follow_the_leader(replica, tenures, address.clone()));
        (address, readiness)
    }

    fn status(&self) -> MemberStatus {
        let (identity, mut structure) = (&self.replica.peers.identity, self.replica.status());
        // Raft names the last leader that it heard of, however long ago.
        structure.leader.take_if(|_| !self.relay.has_session());
        let (name, group) = (identity.member.clone(), identity.group.clone());
        MemberStatus { name, group, ready: self.relay.has_session(), structures: vec![structure] }
    }

    fn tick(&mut self, ctx: &mut Context<Self>) {
        let now_ms = ms_since(self.started);
        if self.relay.has_session() {
            self.alone_since_ms = None;
            if std::mem::take(&mut self.has_warned) {
                info!("in touch with a majority of the group");
            }
        } else if *self.alone_since_ms.get_or_insert(now_ms) + WARN_AFTER_MS <= now_ms && !self.has_warned {
            warn!("out of touch with a majority of the group; nothing is confirmed until more members answer");
            self.has_warned = true;
        }
        self.relay.tick(now_ms);
        self.flush_soon(ctx);
    }

    fn answer_displays(&mut self) {
        for (_, event) in self.relay.events.extract_if(.., |(id, _)| *id == OWN_CONNECTION) {
            if let Event::Answer { ticket, answer } = event
                && let Some(reply) = self.replies.remove(&ticket)
            {
                _ = reply.send(answer);
            }
        }
        // Otherwise the next leader would list it among the connections.
        if self.replies.is_empty() {
            self.relay.close(OWN_CONNECTION);
        }
    }

    fn flush_soon(&mut self, ctx: &mut Context<Self>) {
        if !std::mem::replace(&mut self.will_flush, true) {
            ctx.notify(Flush);
        }
    }
}

/// Keeps a session open with whoever leads, and drops it the moment that changes.
async fn follow_the_leader(replica: Rc<Replica>, tenures: Tenures, relay: Addr<RelayActor>) {
    let mut leadership = replica.leadership();
    loop {
        let Leadership { leader, .. } = leadership.borrow_and_update().clone();
        let sessions = async {
            let Some(leader) = leader else { return std::future::pending().await };
            let mut gap = RETRY_GAPS.0;
            loop {
                let was_welcome = hold_session(&replica, &tenures, &leader, &relay).await;
                relay.do_send(FromLeader::Lost);
                gap = if was_welcome { RETRY_GAPS.0 } else { RETRY_GAPS.1.min(gap * 2) };
                sleep(gap).await;
            }
        };
        tokio::select! {
            () = sessions => {}
            _ = leadership.changed() => relay.do_send(FromLeader::Lost),
        }
    }
}

/// Returns whether the leader said anything before the session ended.
async fn hold_session(replica: &Replica, tenures: &Tenures, leader: &Name, relay: &Addr<RelayActor>) -> bool {
    let Line { sender, mut receiver } = if *leader == replica.peers.identity.member {
        let (near, far) = Line::pair();
        tenures.open_session(leader.clone(), far).await;
        near
    } else {
        let Ok(socket) = replica.peers.connect(leader, Purpose::Relay).await else { return false };
        Line::over(socket)
    };
    relay.do_send(FromLeader::Connected(sender));
    let mut was_welcome = false;
    while let Some(batch) = receiver.recv().await {
        was_welcome = true;
        relay.do_send(FromLeader::Heard(batch));
    }
    was_welcome
}

impl Actor for RelayActor {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.run_interval(TICK, Self::tick);
    }
}

impl Handler<FromConnection> for RelayActor {
    type Result = ();

    fn handle(&mut self, message: FromConnection, ctx: &mut Context<Self>) {
        match message {
            FromConnection::Opened(id, visitor, connection) => {
                self.connections.insert(id, connection);
                self.relay.open(id, visitor);
            }
            FromConnection::Requests(id, requests) => {
                let now_ms = ms_since(self.started);
                self.relay.observe(self.replica.storage.position());
                for request in requests {
                    if let Request::Inquire { ticket, inquiry: Inquiry::Status } = request {
                        self.relay
                            .events
                            .push((id, Event::Answer { ticket, answer: Ok(Answer::Status(self.status())) }));
                    } else if let Request::Inquire { ticket, inquiry: Inquiry::Control(control) } = request {
                        if let Some(connection) = self.connections.get(&id).cloned() {
                            _ = self.orders.send(Order { control, ticket, connection });
                        }
                    } else {
                        self.relay.request(id, request, now_ms);
                    }
                }
            }
            FromConnection::Refill(id, consumer, bytes) => self.relay.refill(id, consumer, bytes),
            FromConnection::Closed(id) => {
                self.connections.remove(&id);
                self.relay.close(id);
            }
        }
        self.flush_soon(ctx);
    }
}

impl Handler<FromLeader> for RelayActor {
    type Result = ();

    fn handle(&mut self, message: FromLeader, ctx: &mut Context<Self>) {
        match message {
            FromLeader::Connected(leader) => self.leader = Some(leader),
            FromLeader::Heard(batch) => batch.into_iter().for_each(|down| self.relay.hear(down)),
            FromLeader::Lost => {
                self.leader = None;
                self.relay.lose_session();
            }
        }
        let has_session = self.relay.has_session();
        self.is_ready.send_if_modified(|is_ready| std::mem::replace(is_ready, has_session) != has_session);
        self.flush_soon(ctx);
    }
}

impl Handler<Flush> for RelayActor {
    type Result = ();

    fn handle(&mut self, _: Flush, _: &mut Context<Self>) {
        self.will_flush = false;
        if !self.replies.is_empty() {
            self.answer_displays();
        }
        if let Some(leader) = self.leader.as_ref().filter(|_| !self.relay.up.is_empty()) {
            // If the session has ended, the next one says it all again.
            _ = leader.send(crate::take_batch(&mut self.relay.up));
        }
        let mut events = self.relay.events.drain(..);
        while let [(id, _), rest @ ..] = events.as_slice() {
            let (id, length) = (*id, 1 + rest.iter().take_while(|(next, _)| next == id).count());
            let run = events.by_ref().take(length).map(|(_, event)| event).collect();
            if let Some(connection) = self.connections.get(&id) {
                connection.do_send(Notice::Events(run));
            }
        }
    }
}

impl Handler<Display> for RelayActor {
    type Result = ();

    fn handle(&mut self, Display { query, reply }: Display, ctx: &mut Context<Self>) {
        self.last_ticket += 1;
        self.replies.insert(self.last_ticket, reply);
        let request = Request::Inquire { ticket: self.last_ticket, inquiry: Inquiry::Display(query) };
        self.relay.request(OWN_CONNECTION, request, ms_since(self.started));
        self.flush_soon(ctx);
    }
}

impl Handler<Quiesce> for RelayActor {
    type Result = ();

    fn handle(&mut self, _: Quiesce, ctx: &mut Context<Self>) {
        self.relay.take_leave();
        self.flush_soon(ctx);
        self.connections.values().for_each(|connection| connection.do_send(Notice::Quiesce));
    }
}

impl Handler<IsIdle> for RelayActor {
    type Result = bool;

    fn handle(&mut self, _: IsIdle, _: &mut Context<Self>) -> bool {
        self.connections.is_empty() && self.relay.is_idle()
    }
}

impl Message for IsIdle {
    type Result = bool;
}

crate::one_way!(FromConnection, FromLeader, Display, Quiesce, Flush);
