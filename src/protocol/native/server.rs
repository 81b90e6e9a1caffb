//! The member's side of a native connection.

use bytes::BytesMut;
use keelmq_model::{
    Name, Outcome, Reason, Refusal,
    admin::{Control, MAX_KEY_LENGTH},
    operation::{
        Change, Event, Inquiry, MAX_APPLICATION_LENGTH, MAX_KEYS, MAX_OPEN_GROUPS, PART_LENGTH, Request, Resumption,
    },
};

use super::{ClientFrame, IDLE_TIMEOUT_MS, ServerFrame, Standing};
use crate::{Protocol, amqp, frame};

const HELLO_TIMEOUT_MS: u64 = 10_000;

pub struct Server {
    name: Name,
    group: Option<Name>,
    standing: Box<dyn Fn() -> Standing>,
    is_greeted: bool,
    heard_ms: u64,
    /// Changes that have no outcome yet.
    under_way: usize,
    /// Why it takes no more requests.
    closing: Option<Refusal>,
    is_finished: bool,
    fault: Option<String>,
    frames: Vec<ServerFrame>,
    requests: Vec<Request>,
}

fn malformed(what: impl std::fmt::Display) -> Refusal {
    Refusal::new(Reason::CONNECTION_BROKEN, what.to_string())
}

/// Checks what the leader and other clients will take on trust.
fn check(request: &Request) -> Outcome {
    let (keys, part) = match request {
        Request::Change { stamp, change } => {
            if stamp.id.sequence == 0 || stamp.floor > stamp.id.sequence || stamp.since.is_none() {
                return Err(malformed("a change has an impossible stamp"));
            }
            match change {
                Change::Put { message, .. } => {
                    message.check().and_then(|()| amqp::check_message(message))?;
                    (0, message.body.len())
                }
                Change::Stage { bytes, .. } => (0, bytes.len()),
                // It must still fit a frame when a follower passes it on.
                Change::Administer(_) => (0, change.weight().saturating_sub(4096)),
                _ => (change.settled_keys().count(), 0),
            }
        }
        Request::Inquire { inquiry: Inquiry::Display(query) | Inquiry::Control(Control::Status(query)), .. }
            if query.pattern.start().len().max(query.after.as_ref().map_or(0, |key| key.as_str().len()))
                > MAX_KEY_LENGTH =>
        {
            return Err(malformed(format!("a name has over {MAX_KEY_LENGTH} bytes")));
        }
        Request::Attach { resumption, .. } if resumption.groups.len() > MAX_OPEN_GROUPS => {
            return Err(malformed(format!("a consumer resumes over {MAX_OPEN_GROUPS} groups")));
        }
        Request::Introduce(name) if name.len() > MAX_APPLICATION_LENGTH => {
            return Err(malformed(format!("an application's name has over {MAX_APPLICATION_LENGTH} bytes")));
        }
        Request::Attach { resumption: Resumption { holds: keys, .. }, .. }
        | Request::Release { keys, .. }
        | Request::Bar { keys, .. } => (keys.len(), 0),
        _ => (0, 0),
    };
    if keys > MAX_KEYS || part > PART_LENGTH {
        return Err(malformed(format!("a request has over {MAX_KEYS} keys, or over {PART_LENGTH} bytes of body")));
    }
    Ok(())
}

impl Server {
    /// Takes the connection from just after its preface.
    pub fn new(name: Name, group: Option<Name>, standing: impl Fn() -> Standing + 'static) -> Self {
        Self {
            name,
            group,
            standing: Box::new(standing),
            is_greeted: false,
            heard_ms: 0,
            under_way: 0,
            closing: None,
            is_finished: false,
            fault: None,
            frames: Vec::new(),
            requests: Vec::new(),
        }
    }

    /// Ends the connection over something that the client did.
    pub fn refuse(&mut self, why: Refusal) {
        self.fault.get_or_insert_with(|| why.detail.clone());
        self.quiesce(why);
    }

    fn take(&mut self, frame: ClientFrame) -> Outcome {
        match (frame, self.is_greeted) {
            (ClientFrame::Hello { manager }, false) => {
                if let Some(wanted) =
                    manager.filter(|wanted| *wanted != self.name && Some(wanted) != self.group.as_ref())
                {
                    let group = self.group.as_ref().map(|group| format!(" of group {group}")).unwrap_or_default();
                    let detail = format!("this is {}{group}, not {wanted}; check the name and the address", self.name);
                    return Err(Refusal::new(Reason::Q_MGR_NAME_ERROR, detail));
                }
                self.is_greeted = true;
                let (name, group) = (self.name.clone(), self.group.clone());
                self.frames.push(ServerFrame::Welcome { name, group, standing: (self.standing)() });
            }
            (ClientFrame::Ping, true) => self.frames.push(ServerFrame::Pong((self.standing)())),
            (ClientFrame::Request(request), true) => {
                check(&request)?;
                self.under_way += usize::from(matches!(request, Request::Change { .. }));
                self.requests.push(request);
            }
            _ => return Err(malformed("a connection starts with one hello")),
        }
        Ok(())
    }
}

impl Protocol for Server {
    const NAME: &str = "NATIVE";

    fn receive(&mut self, input: &mut BytesMut, now_ms: u64) {
        while self.closing.is_none() {
            match frame::decode(input).map_err(malformed).transpose() {
                Some(frame) => frame.and_then(|frame| self.take(frame)).unwrap_or_else(|why| self.refuse(why)),
                None => return,
            }
            self.heard_ms = now_ms;
        }
        input.clear();
    }

    fn handle(&mut self, event: Event) {
        self.under_way -= usize::from(matches!(event, Event::Outcome { .. }));
        if !self.is_finished {
            self.frames.push(ServerFrame::Event(event));
        }
    }

    fn flush(&mut self, now_ms: u64, input_paused: bool, output: &mut BytesMut, requests: &mut Vec<Request>) {
        if input_paused {
            self.heard_ms = now_ms;
        }
        if self.deadline_ms().is_some_and(|deadline| deadline <= now_ms) {
            self.refuse(malformed(format!("the client sent nothing for {} s", (now_ms - self.heard_ms) / 1000)));
        }
        if let Some(why) = self.closing.as_ref().filter(|_| self.under_way == 0 && !self.is_finished) {
            self.frames.push(ServerFrame::Close(why.clone()));
            self.is_finished = true;
        }
        std::mem::take(&mut self.frames).iter().for_each(|frame| frame::encode(frame, output));
        requests.extend(std::mem::take(&mut self.requests));
    }

    fn deadline_ms(&self) -> Option<u64> {
        let timeout_ms = if self.is_greeted { IDLE_TIMEOUT_MS } else { HELLO_TIMEOUT_MS };
        self.closing.is_none().then_some(self.heard_ms + timeout_ms)
    }

    fn backlog(&self) -> usize {
        0
    }

    fn quiesce(&mut self, why: Refusal) {
        self.closing.get_or_insert(why);
    }

    fn disconnect(&mut self) {
        self.is_finished = true;
    }

    fn is_finished(&self) -> bool {
        self.is_finished
    }

    fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }
}
