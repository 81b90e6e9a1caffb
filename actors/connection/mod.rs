//! The actor for one client connection. It moves bytes for a [`Protocol`]; a panic in it ends only this connection.

mod window;

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    rc::Rc,
    task::{self, Poll},
    time::{Duration, Instant},
};

use actix::{Actor, ActorContext, ActorFuture, AsyncContext, Context, Handler};
use futures_util::FutureExt;
use keelmq_model::{
    operation::{Event, Request},
    relay::{ConnectionId, Visitor},
    stall::Stall,
};
use keelmq_protocol::{OUTPUT_LIMIT, Protocol};
use keelmq_replication::Socket;
use tokio::time::{Sleep, sleep};
use tracing::warn;

use self::window::{Intake, Refills};
use crate::{
    clock::ms_since,
    listener::{Host, Seat},
    relay::FromConnection,
};

/// A connection that has been quiet this long gives its buffers back.
const SHRINK_AFTER_MS: u64 = 1000;
/// How long a client may read nothing of what is sent to it, and how long if that is over [`MUCH_UNREAD`]. Its kernel
/// answers for it even when it has frozen, and it would keep its messages locked for ever.
const READ_PATIENCE_MS: (u64, u64) = (60_000, 3000);
/// It is more than two of the longest messages, which a busy application may well leave waiting.
const MUCH_UNREAD: usize = 256 << 20;
/// Reads and writes in one turn, before other actors have theirs.
const ROUNDS_PER_TURN: usize = 4;

pub enum Notice {
    Events(Vec<Event>),
    Quiesce,
}

crate::one_way!(Notice);

pub struct Connection<P: Protocol> {
    id: ConnectionId,
    host: Rc<Host>,
    protocol: P,
    /// `None` once it is closing.
    link: Option<(Socket, Seat)>,
    from: SocketAddr,
    intake: Intake,
    refills: Refills,
    written: u64,
    stall: Stall,
    accepted: Instant,
    shrink_at_ms: Option<u64>,
    alarm: Pin<Box<Sleep>>,
    alarm_at_ms: Option<u64>,
}

impl<P: Protocol> Connection<P> {
    pub fn new(
        id: ConnectionId,
        host: Rc<Host>,
        mut protocol: P,
        mut socket: Socket,
        from: SocketAddr,
        seat: Seat,
    ) -> Self {
        protocol.receive(&mut socket.input, 0);
        Self {
            id,
            host,
            protocol,
            link: Some((socket, seat)),
            from,
            intake: Intake::default(),
            refills: Refills::default(),
            written: 0,
            stall: Stall::default(),
            accepted: Instant::now(),
            shrink_at_ms: Some(SHRINK_AFTER_MS),
            alarm: Box::pin(sleep(Duration::ZERO)),
            alarm_at_ms: None,
        }
    }

    /// Ready when the protocol has finished or the socket has failed.
    fn poll_socket(&mut self, cx: &mut task::Context<'_>) -> Poll<io::Result<()>> {
        let Some((socket, _)) = &mut self.link else { return Poll::Ready(Ok(())) };
        let now_ms = ms_since(self.accepted);
        for _ in 0..ROUNDS_PER_TURN {
            let mut requests = Vec::new();
            let is_paused = self.intake.is_holding() || socket.output.len() > OUTPUT_LIMIT;
            let has_read = !is_paused && socket.poll_read(cx)?.is_ready();
            if has_read {
                self.protocol.receive(&mut socket.input, now_ms);
            }
            self.protocol.flush(now_ms, is_paused, &mut socket.output, &mut requests);
            for request in &requests {
                if let Request::Detach { consumer } = request {
                    self.refills.forget(*consumer);
                }
            }
            self.intake.meter(&mut requests, &self.host.load);
            if !requests.is_empty() {
                self.host.relay.do_send(FromConnection::Requests(self.id, requests));
            }
            let unwritten = socket.output.len();
            _ = socket.poll_write(cx)?;
            if socket.output.len() + self.protocol.backlog() < OUTPUT_LIMIT {
                for (consumer, bytes) in self.refills.take_due() {
                    self.host.relay.do_send(FromConnection::Refill(self.id, consumer, bytes));
                }
            }
            if self.protocol.is_finished() {
                return Poll::Ready(Ok(()));
            }
            let has_written = socket.output.len() < unwritten;
            self.written += u64::from(has_written);
            let is_much = socket.output.len() + self.protocol.backlog() > MUCH_UNREAD;
            let patience_ms = if is_much { READ_PATIENCE_MS.1 } else { READ_PATIENCE_MS.0 };
            let deaf_at_ms =
                self.stall.since_ms(self.written, !socket.output.is_empty(), now_ms).map(|ms| ms + patience_ms);
            if deaf_at_ms.is_some_and(|at_ms| at_ms <= now_ms) {
                warn!("closed the connection from {}: it has read nothing for {} s", self.from, patience_ms / 1000);
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            if has_read || has_written {
                self.shrink_at_ms = Some(now_ms + SHRINK_AFTER_MS);
            } else if self.shrink_at_ms.take_if(|at| *at <= now_ms).is_some() {
                socket.shrink();
                self.intake.shrink();
            }
            let has_resumed = is_paused && !self.intake.is_holding() && socket.output.len() <= OUTPUT_LIMIT;
            if !(has_read || has_written || has_resumed) {
                self.set_alarm(deaf_at_ms, cx);
                return Poll::Pending;
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// An alarm that is too early is left to ring, which costs less than moving it after every frame.
    fn set_alarm(&mut self, deaf_at_ms: Option<u64>, cx: &mut task::Context<'_>) {
        let Some(due_ms) = [self.protocol.deadline_ms(), self.shrink_at_ms, deaf_at_ms].into_iter().flatten().min()
        else {
            return;
        };
        if self.alarm.is_elapsed() || self.alarm_at_ms.is_none_or(|at| due_ms < at) {
            self.alarm_at_ms = Some(due_ms);
            self.alarm.as_mut().reset((self.accepted + Duration::from_millis(due_ms)).into());
        }
        if self.alarm.poll_unpin(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
    }

    fn hang_up(&mut self, is_broken: bool) {
        let Some((mut socket, seat)) = self.link.take() else { return };
        if let Some(fault) = self.protocol.fault() {
            warn!("closed the connection from {}: {}", self.from, fault.escape_debug());
        }
        let mut requests = self.intake.close(&self.host.load);
        self.protocol.disconnect();
        self.protocol.flush(ms_since(self.accepted), true, &mut Default::default(), &mut requests);
        self.host.relay.do_send(FromConnection::Requests(self.id, requests));
        if !is_broken {
            // The last words go now, in case the member is about to exit.
            _ = socket.flush().now_or_never();
            actix_rt::spawn(socket.close().map(|()| drop(seat)));
        }
    }
}

/// Actix polls this after every batch of messages, so handlers need only tell the protocol.
struct Pump;

impl<P: Protocol + Unpin + 'static> ActorFuture<Connection<P>> for Pump {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        connection: &mut Connection<P>,
        ctx: &mut Context<Connection<P>>,
        cx: &mut task::Context<'_>,
    ) -> Poll<()> {
        connection.poll_socket(cx).map(|ended| {
            connection.hang_up(ended.is_err());
            ctx.stop();
        })
    }
}

impl<P: Protocol + Unpin + 'static> Actor for Connection<P> {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        let visitor = Visitor { protocol: P::NAME.into(), address: self.from.to_string(), application: String::new() };
        self.host.relay.do_send(FromConnection::Opened(self.id, visitor, ctx.address().recipient()));
        ctx.spawn(Pump);
    }
}

impl<P: Protocol + Unpin + 'static> Handler<Notice> for Connection<P> {
    type Result = ();

    fn handle(&mut self, notice: Notice, _: &mut Context<Self>) {
        match notice {
            Notice::Quiesce => self.protocol.quiesce(self.host.quiescing()),
            Notice::Events(events) => {
                for event in events {
                    self.intake.note(&event, &self.host.load);
                    self.refills.note(&event);
                    self.protocol.handle(event);
                }
            }
        }
    }
}

/// It is here, and not in `stopped`, so that it happens after a panic too.
impl<P: Protocol> Drop for Connection<P> {
    fn drop(&mut self) {
        self.intake.close(&self.host.load);
        self.host.relay.do_send(FromConnection::Closed(self.id));
    }
}
