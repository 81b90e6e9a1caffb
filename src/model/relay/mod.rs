//! The relay: how a member carries its clients' requests to whoever leads.
//!
//! It remembers each unanswered request and what each consumer holds. A session with a leader starts by saying all of
//! that again, so a client sees a failover as a pause.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{
    MessageKey, Reason, Refusal,
    conversation::OpenGroups,
    operation::{
        Change, Claim, ConsumerId, Event, MAX_CLAIMS, MAX_CONSUMERS, MAX_HELD, MAX_KEYS, Mode, Request, Resumption,
        Sharing, Terms,
    },
};

/// How long a request waits for a leader before it is refused.
pub const PATIENCE_MS: u64 = 10_000;
/// The most messages that a connection's consumers can say they hold. Nothing else bounds such words.
const MAX_RESUMED: usize = 4 * MAX_HELD;

/// Names a connection within its member.
pub type ConnectionId = u32;

/// Who is at the other end of a connection.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Visitor {
    pub protocol: String,
    pub address: String,
    /// What it calls itself, which may be nothing.
    pub application: String,
}

/// What a member says to the leader.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Up {
    Request(ConnectionId, Request),
    /// Deliveries that [cost](crate::dispatch::cost) this much have been written to the client.
    Refill(ConnectionId, ConsumerId, u32),
    /// The consumer's connection is gone, and it may have seen whatever it holds.
    Vanished(ConnectionId, ConsumerId),
    /// Every lock that this member holds has been asserted.
    Asserted,
    /// It is said again when the visitor changes.
    Opened(ConnectionId, Visitor),
    Closed(ConnectionId),
    /// The member has started, or is about to stop.
    Running(bool),
}

/// What the leader says to a member. Outcomes come in the order of their changes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Down {
    /// The session is open, and the log has reached this position.
    Welcome(u64),
    Event(ConnectionId, Event),
}

/// A request that has not been answered.
#[derive(Debug)]
struct Waiting {
    connection: ConnectionId,
    request: Request,
    since_ms: u64,
    was_sent: bool,
}

#[derive(Debug)]
struct Consumer {
    terms: Box<Terms>,
    groups: OpenGroups,
    /// Whether any leader has been told of it.
    is_known: bool,
    limit: u64,
    received: u64,
    /// How many had been received when it was last attached.
    base: u64,
    /// The last message that a browser saw in each lane.
    browsed: BTreeMap<usize, MessageKey>,
    barred: VecDeque<MessageKey>,
}

#[derive(Debug, Default)]
struct Connection {
    visitor: Visitor,
    claims: BTreeSet<Claim>,
    consumers: BTreeMap<ConsumerId, Consumer>,
    holds: HashMap<MessageKey, ConsumerId>,
    /// Inquiries and drains.
    questions: Vec<Waiting>,
}

#[derive(Debug, Default)]
pub struct Relay {
    has_session: bool,
    has_announced: bool,
    position: u64,
    /// They outlive their connections.
    changes: VecDeque<Waiting>,
    connections: HashMap<ConnectionId, Connection>,
    /// To be sent to the leader.
    pub up: Vec<Up>,
    /// To be given to connections.
    pub events: Vec<(ConnectionId, Event)>,
}

impl Waiting {
    fn send(&mut self, position: u64, up: &mut Vec<Up>) {
        if let Request::Change { stamp, .. } = &mut self.request {
            stamp.since.get_or_insert(position);
        }
        self.was_sent = true;
        up.push(Up::Request(self.connection, self.request.clone()));
    }

    /// Refuses the request if it has waited too long. Returns whether it waits on.
    fn outlasts(&self, now_ms: u64, events: &mut Vec<(ConnectionId, Event)>) -> bool {
        if now_ms < self.since_ms + PATIENCE_MS {
            return true;
        }
        let cause = "this member has been out of touch with a majority of its group";
        let refusal = match self.request {
            Request::Change { .. } if self.was_sent => Refusal::new(
                Reason::CALL_INTERRUPTED,
                format!("{cause}, so the request may or may not take effect; check once more members are running"),
            ),
            _ => Refusal::new(Reason::Q_MGR_NOT_AVAILABLE, format!("{cause}; start more members, or use another")),
        };
        let event = match self.request {
            Request::Change { change: Change::Acknowledge { .. } | Change::Reject { .. }, .. } => return true,
            Request::Change { stamp, .. } => Event::Outcome { id: stamp.id, outcome: Err(refusal) },
            Request::Inquire { ticket, .. } => Event::Answer { ticket, answer: Err(refusal) },
            Request::Drain { consumer, ticket } => Event::Drained { consumer, ticket, outcome: Err(refusal) },
            _ => return false,
        };
        events.push((self.connection, event));
        false
    }
}

impl Connection {
    fn attach(&mut self, id: ConsumerId, terms: &Terms, resumption: &Resumption, is_known: bool) {
        let (terms, groups) = (Box::new(terms.clone()), OpenGroups::resume(&resumption.groups));
        let (browsed, barred) = Default::default();
        self.consumers
            .insert(id, Consumer { terms, groups, is_known, limit: 0, received: 0, base: 0, browsed, barred });
        resumption.holds.iter().for_each(|key| self.note(id, *key));
    }

    fn note(&mut self, id: ConsumerId, key: MessageKey) {
        match self.consumers.get_mut(&id) {
            Some(getter) if getter.terms.mode == Mode::Get => _ = self.holds.insert(key, id),
            Some(browser) => _ = browser.browsed.insert(key.lane(), key),
            None => {}
        }
    }

    /// Makes or ends a claim. Returns the request that tells the leader, if that changed anything.
    fn claim(&mut self, claim: Claim, is_made: bool) -> Option<Request> {
        match is_made {
            true => {
                (self.claims.len() < MAX_CLAIMS && self.claims.insert(claim.clone())).then_some(Request::Claim(claim))
            }
            false => self.claims.remove(&claim).then_some(Request::Unclaim(claim)),
        }
    }

    /// Forgets a consumer. Its drains are answered, as it will get nothing more.
    fn end(&mut self, id: ConsumerId, events: &mut Vec<(ConnectionId, Event)>) -> bool {
        self.holds.retain(|_, holder| *holder != id);
        self.questions.retain(|question| match question.request {
            Request::Drain { consumer, ticket } if consumer == id => {
                events.push((question.connection, Event::Drained { consumer, ticket, outcome: Err(no_consumer()) }));
                false
            }
            _ => true,
        });
        self.consumers.remove(&id).is_some()
    }

    fn answer(&mut self, is_it: impl Fn(&Request) -> bool) -> bool {
        let position = self.questions.iter().position(|question| is_it(&question.request));
        position.map(|position| self.questions.remove(position)).is_some()
    }

    /// Attaches the consumers that earlier leaders have known, or the others.
    fn reattach(&mut self, connection: ConnectionId, are_known: bool, up: &mut Vec<Up>) {
        let mut held: HashMap<ConsumerId, Vec<MessageKey>> = HashMap::default();
        self.holds.iter().for_each(|(key, holder)| held.entry(*holder).or_default().push(*key));
        for (&consumer, state) in self.consumers.iter_mut().filter(|(_, state)| state.is_known == are_known) {
            let mut holds = held.remove(&consumer).unwrap_or_else(|| state.browsed.values().copied().collect());
            holds.truncate(MAX_KEYS);
            (state.base, state.is_known) = (state.received, true);
            let resumption = Resumption { holds, groups: state.groups.list() };
            let attach = Request::Attach { consumer, terms: state.terms.clone(), resumption };
            let bars = state
                .barred
                .make_contiguous()
                .chunks(MAX_KEYS)
                .map(|keys| Request::Bar { consumer, keys: keys.into() });
            let credit = Request::Credit { consumer, limit: state.limit.saturating_sub(state.base) };
            up.extend([attach].into_iter().chain(bars).chain([credit]).map(|request| Up::Request(connection, request)));
        }
    }
}

/// The claim that a change makes or ends.
fn claim_of(change: &Change) -> Option<(Claim, bool)> {
    match change {
        Change::Put { unit: Some(unit), .. } | Change::Enlist { unit, .. } => Some((Claim::Unit(unit.id), true)),
        Change::Commit { unit, .. } | Change::BackOut { unit } => Some((Claim::Unit(unit.id), false)),
        Change::Create { queue, .. } => Some((Claim::Dynamic(queue.clone()), true)),
        Change::Discard { queue, .. } => Some((Claim::Dynamic(queue.clone()), false)),
        _ => None,
    }
}

fn no_consumer() -> Refusal {
    Refusal::new(Reason::HOBJ_ERROR, "the consumer has ended")
}

impl Relay {
    pub fn has_session(&self) -> bool {
        self.has_session
    }

    /// Whether every change has been answered.
    pub fn is_idle(&self) -> bool {
        self.changes.is_empty()
    }

    /// The furthest that the log is known to have reached.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn observe(&mut self, position: u64) {
        self.position = self.position.max(position);
    }

    pub fn open(&mut self, id: ConnectionId, visitor: Visitor) {
        self.connections.entry(id).or_default().visitor = visitor.clone();
        self.tell(Up::Opened(id, visitor));
    }

    /// Tells the leader that this member is about to stop.
    pub fn take_leave(&mut self) {
        self.tell(Up::Running(false));
    }

    pub fn request(&mut self, from: ConnectionId, mut request: Request, now_ms: u64) {
        if let Request::Change { change, .. } = &request
            && let Some((claim, is_made)) = claim_of(change)
        {
            self.claim(from, claim, is_made);
        }
        let connection = self.connections.entry(from).or_default();
        match &mut request {
            Request::Drain { consumer, ticket } if !connection.consumers.contains_key(consumer) => {
                let outcome = Err(no_consumer());
                return self.events.push((from, Event::Drained { consumer: *consumer, ticket: *ticket, outcome }));
            }
            Request::Change { .. } | Request::Inquire { .. } | Request::Drain { .. } => {
                let mut waiting = Waiting { connection: from, request, since_ms: now_ms, was_sent: false };
                if self.has_session {
                    waiting.send(self.position, &mut self.up);
                }
                let Request::Change { change, .. } = &waiting.request else {
                    return connection.questions.push(waiting);
                };
                change.settled_keys().for_each(|key| _ = connection.holds.remove(&key));
                return self.changes.push_back(waiting);
            }
            Request::Attach { consumer, .. } if connection.consumers.contains_key(consumer) => return,
            Request::Attach { consumer, .. } if connection.consumers.len() >= MAX_CONSUMERS => {
                let detail = format!("a connection has at most {MAX_CONSUMERS} consumers; close some");
                let refusal = Refusal::new(Reason::HANDLE_NOT_AVAILABLE, detail);
                return self.events.push((from, Event::Ended { consumer: *consumer, refusal }));
            }
            Request::Attach { consumer, terms, resumption } => {
                resumption.holds.truncate(MAX_RESUMED.saturating_sub(connection.holds.len()));
                connection.attach(*consumer, terms, resumption, self.has_session);
            }
            Request::Claim(claim) => return self.claim(from, claim.clone(), true),
            Request::Unclaim(claim) => return self.claim(from, claim.clone(), false),
            Request::Introduce(application) => {
                let visitor = Visitor { application: std::mem::take(application), ..connection.visitor.clone() };
                return self.open(from, visitor);
            }
            Request::Credit { consumer, limit } => {
                let Some(consumer) = connection.consumers.get_mut(consumer) else { return };
                consumer.limit = *limit;
                *limit = limit.saturating_sub(consumer.base);
            }
            Request::Release { consumer, keys, .. } => {
                keys.retain(|key| connection.holds.get(key) == Some(consumer));
                keys.iter().for_each(|key| _ = connection.holds.remove(key));
            }
            Request::Bar { consumer, keys } => {
                let Some(Consumer { barred, .. }) = connection.consumers.get_mut(consumer) else { return };
                keys.retain(|key| connection.holds.get(key) == Some(consumer));
                barred.extend(keys.iter());
                barred.drain(..barred.len().saturating_sub(MAX_HELD));
            }
            Request::Detach { consumer } => _ = connection.end(*consumer, &mut self.events),
        }
        self.tell(Up::Request(from, request));
    }

    pub fn refill(&mut self, from: ConnectionId, consumer: ConsumerId, bytes: u32) {
        self.tell(Up::Refill(from, consumer, bytes));
    }

    pub fn close(&mut self, id: ConnectionId) {
        for consumer in self.connections.remove(&id).unwrap_or_default().consumers.into_keys() {
            self.tell(Up::Vanished(id, consumer));
        }
        self.tell(Up::Closed(id));
    }

    pub fn hear(&mut self, down: Down) {
        match down {
            Down::Welcome(position) => self.open_session(position),
            Down::Event(to, event) => {
                if self.is_wanted(to, &event) {
                    self.events.push((to, event));
                }
            }
        }
    }

    pub fn lose_session(&mut self) {
        self.has_session = false;
        self.up.clear();
    }

    /// Refuses what has waited too long for a leader.
    pub fn tick(&mut self, now_ms: u64) {
        if !self.has_session {
            self.changes.retain(|change| change.outlasts(now_ms, &mut self.events));
            for connection in self.connections.values_mut() {
                connection.questions.retain(|question| question.outlasts(now_ms, &mut self.events));
            }
        }
    }

    fn claim(&mut self, from: ConnectionId, claim: Claim, is_made: bool) {
        if let Some(request) = self.connections.get_mut(&from).and_then(|connection| connection.claim(claim, is_made)) {
            self.tell(Up::Request(from, request));
        }
    }

    fn tell(&mut self, up: Up) {
        if self.has_session {
            self.up.push(up);
        }
    }

    /// Settlements go first, so that the leader never offers a message that one of them removes. Newcomers go
    /// last, so that it can keep them from taking the place of another member's consumers.
    fn open_session(&mut self, position: u64) {
        self.observe(position);
        self.has_session = true;
        self.changes.iter_mut().for_each(|change| change.send(self.position, &mut self.up));
        for (&id, connection) in &mut self.connections {
            self.up.push(Up::Opened(id, connection.visitor.clone()));
            self.up.extend(connection.claims.iter().map(|claim| Up::Request(id, Request::Claim(claim.clone()))));
            connection.reattach(id, true, &mut self.up);
        }
        self.up.push(Up::Asserted);
        for (&id, connection) in &mut self.connections {
            connection.reattach(id, false, &mut self.up);
            connection.questions.iter_mut().for_each(|question| question.send(self.position, &mut self.up));
        }
        if !std::mem::replace(&mut self.has_announced, true) {
            self.up.push(Up::Running(true));
        }
    }

    /// Takes note of an event, and says whether its connection still waits for it.
    fn is_wanted(&mut self, to: ConnectionId, event: &Event) -> bool {
        if let Event::Outcome { outcome, .. } = event {
            let Some(Waiting { request, .. }) = self.changes.pop_front() else { return false };
            // The name may be that of another connection's queue, which this claim would keep alive.
            if let (Request::Change { change: Change::Create { queue, .. }, .. }, Err(_)) = (request, outcome) {
                self.claim(to, Claim::Dynamic(queue), false);
            }
            return true;
        }
        let Some(connection) = self.connections.get_mut(&to) else { return false };
        match event {
            Event::Outcome { .. } => true,
            Event::Answer { ticket: answered, .. } => {
                connection.answer(|request| matches!(request, Request::Inquire { ticket, .. } if ticket == answered))
            }
            &Event::Drained { consumer, ticket, .. } => {
                connection.answer(|request| *request == Request::Drain { consumer, ticket })
            }
            Event::Part { consumer, .. } => connection.consumers.contains_key(consumer),
            Event::Delivery { consumer, delivery } => {
                connection.note(*consumer, delivery.key);
                let Some(consumer) = connection.consumers.get_mut(consumer) else { return false };
                consumer.received += 1;
                consumer.groups.note(delivery);
                true
            }
            // From now on it comes before the other standbys, whichever of them reaches a new leader first.
            Event::Activated { consumer } => {
                connection.consumers.get_mut(consumer).map(|state| state.terms.sharing = Sharing::Exclusive).is_some()
            }
            &Event::Ended { consumer, .. } => {
                // The cause must reach the connection ahead of the refusals of its drains.
                if connection.consumers.contains_key(&consumer) {
                    self.events.push((to, event.clone()));
                    connection.end(consumer, &mut self.events);
                    self.tell(Up::Vanished(to, consumer));
                }
                false
            }
        }
    }
}
