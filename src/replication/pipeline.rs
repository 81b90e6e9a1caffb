//! Appends, streamed to a follower without waiting for each answer.

use std::{
    collections::VecDeque,
    io,
    pin::{Pin, pin},
    task::{Context, Poll, ready},
    time::Duration,
};

use futures_util::{FutureExt, Stream, StreamExt, stream};
use openraft::raft::{AppendEntriesRequest, StreamAppendResult};
use tokio::{
    sync::mpsc,
    time::{Instant, Sleep, sleep},
};

use crate::{
    Socket,
    network::stopped,
    types::{Raft, Types},
};

/// The most bytes that a follower has not answered, which is all that a frozen one costs.
const WINDOW: usize = 4 << 20;
/// A follower that owes an answer for this long is taken to be gone.
const PATIENCE: Duration = Duration::from_secs(5);

/// The leader's end: a stream of the follower's answers.
pub(crate) struct Pipeline<'a, S> {
    /// `None` once it has ended.
    socket: Option<Socket>,
    /// Where the socket goes for next time, if every request is answered.
    home: &'a mut Option<Socket>,
    /// `None` once they have ended.
    requests: Option<S>,
    is_first: bool,
    /// The size of each request that has no answer yet.
    unanswered: VecDeque<usize>,
    unanswered_bytes: usize,
    /// Whether the output holds something that should not wait for company.
    is_urgent: bool,
    owed_since: Instant,
    alarm: Pin<Box<Sleep>>,
}

impl<'a, S: Stream<Item = AppendEntriesRequest<Types>> + Unpin> Pipeline<'a, S> {
    pub fn new(socket: Socket, requests: S, home: &'a mut Option<Socket>) -> Self {
        Self {
            socket: Some(socket),
            home,
            requests: Some(requests),
            is_first: true,
            unanswered: VecDeque::new(),
            unanswered_bytes: 0,
            is_urgent: false,
            owed_since: Instant::now(),
            alarm: Box::pin(sleep(PATIENCE)),
        }
    }

    fn poll_answer(
        &mut self,
        socket: &mut Socket,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<Option<StreamAppendResult<Types>>>> {
        while self.unanswered_bytes < WINDOW
            && let Some(Poll::Ready(request)) = self.requests.as_mut().map(|requests| requests.poll_next_unpin(cx))
        {
            match request {
                Some(request) => self.queue(socket, &request),
                None => (self.requests, self.is_urgent) = (None, true),
            }
        }
        if self.is_urgent && socket.poll_write(cx)?.is_ready() {
            self.is_urgent = false;
        }
        if self.requests.is_none() && self.unanswered.is_empty() {
            return Poll::Ready(Ok(None));
        }
        if let Poll::Ready(answer) = socket.poll_frame(cx)? {
            self.unanswered_bytes -= self.unanswered.pop_front().ok_or(io::ErrorKind::InvalidData)?;
            self.owed_since = Instant::now();
            return Poll::Ready(Ok(Some(answer)));
        }
        while !self.unanswered.is_empty() {
            ready!(self.alarm.poll_unpin(cx));
            if !self.is_urgent && !socket.output.is_empty() {
                (self.is_urgent, self.owed_since) = (true, Instant::now());
                cx.waker().wake_by_ref();
            } else if self.owed_since.elapsed() >= PATIENCE {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            self.alarm.as_mut().reset(self.owed_since + PATIENCE);
        }
        Poll::Pending
    }

    /// Openraft follows each commit with a request that only tells of it. Followers serve nothing from their ledgers,
    /// and the next entry or heartbeat tells them the same, so waking them for it is waste.
    ///
    /// It can be dropped only while no answer is owed: an earlier request's answer would be taken for its own, and would
    /// vouch for this leader at a later time than it should. Otherwise it waits to share a write.
    fn queue(&mut self, socket: &mut Socket, request: &AppendEntriesRequest<Types>) {
        let is_only_news = request.entries.is_empty() && !std::mem::take(&mut self.is_first);
        self.is_first = false;
        if self.unanswered.is_empty() {
            if is_only_news {
                return;
            }
            self.owed_since = Instant::now();
        }
        let before = socket.output.len();
        socket.queue(request);
        self.unanswered.push_back(socket.output.len() - before);
        self.unanswered_bytes += socket.output.len() - before;
        self.is_urgent |= !is_only_news;
    }
}

impl<S: Stream<Item = AppendEntriesRequest<Types>> + Unpin> Stream for Pipeline<'_, S> {
    type Item = io::Result<StreamAppendResult<Types>>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Some(mut socket) = self.socket.take() else { return Poll::Ready(None) };
        let answer = self.poll_answer(&mut socket, cx);
        match answer {
            Poll::Pending | Poll::Ready(Ok(Some(Ok(_)))) => self.socket = Some(socket),
            Poll::Ready(Ok(None)) => *self.home = Some(socket),
            // The follower hangs up after a rejection.
            Poll::Ready(Ok(Some(Err(_))) | Err(_)) => {}
        }
        answer.map(Result::transpose)
    }
}

/// The follower's end. It returns after a rejection, or when the link breaks.
pub(crate) async fn follow(raft: &Raft, mut socket: Socket) -> io::Result<()> {
    // The leader's window bounds what this holds.
    let (sender, mut receiver) = mpsc::unbounded_channel();
    let mut answers = pin!(raft.stream_append(stream::poll_fn(move |cx| receiver.poll_recv(cx))));
    loop {
        tokio::select! {
            biased;
            answer = answers.next() => match answer {
                Some(answer) => socket.queue(&answer.map_err(stopped)?),
                None => break,
            },
            request = socket.next() => sender.send(request?).map_err(stopped)?,
        }
    }
    socket.close().await;
    Ok(())
}
