//! The application's handle on a group.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::BytesMut;
use keelmq_model::{
    Message, Name, Outcome, Reason, Refusal,
    admin::{Alteration, Control, MAX_KEY_LENGTH, MemberStatus, ObjectType, Pattern, Query, Shown},
    operation::{Answer, Change, Inquiry, Mode, PART_LENGTH},
};
use keelmq_protocol::frame;
use tokio::{task::JoinHandle, time::timeout};

use crate::{
    Confirmation, Consumer, Options, Prefetch,
    connection::Connection,
    dial,
    engine::{self, Engine},
    shared::Shared,
};

/// How long [`Client::close`] waits to hear that messages are back on their queues.
const FAREWELL: Duration = Duration::from_secs(5);

/// A connection to a manager or group that outlives any one member. Clones share it.
///
/// A call waits through a failover, and gives up when the group has not served it for 20 seconds.
#[derive(Debug, Clone)]
pub struct Client(Arc<Owner>);

#[derive(Debug)]
struct Owner {
    shared: Arc<Shared>,
    task: Mutex<Option<JoinHandle<()>>>,
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.shared.call(|engine, now| drop(engine.close(now)));
    }
}

impl Client {
    /// Connects to the first member that is ready, or failing that to the first that answers.
    pub async fn connect(options: impl Into<Options>) -> Result<Self, Refusal> {
        let options = options.into();
        let mut seed = [0; 16];
        getrandom::fill(&mut seed)
            .map_err(|error| Refusal::new(Reason::RESOURCE_PROBLEM, format!("no random numbers: {error}")))?;
        let greeted = dial::first(&options).await?;
        let mut engine = Engine::new(u128::from_le_bytes(seed));
        engine.connected(greeted.member.clone(), greeted.standing, 0);
        let shared = Arc::new(Shared::new(engine, options.window));
        let task = tokio::spawn(Connection::new(shared.clone(), options, greeted.group.clone()).run(greeted));
        Ok(Self(Arc::new(Owner { shared, task: Mutex::new(Some(task)) })))
    }

    /// The member that it is connected to just now.
    pub fn member(&self) -> Option<Name> {
        self.shared().lock(|engine, _| engine.member().cloned())
    }

    /// Sends a message as soon as the window has room. Messages are stored in the order in which this returned.
    pub async fn put(&self, queue: &Name, message: Message) -> Confirmation {
        self.shared().change(Change::Put { queue: queue.clone(), parts: 0, message }, None).await
    }

    /// Starts taking messages from `queue`.
    pub async fn consume(&self, queue: &Name, prefetch: Prefetch) -> Result<Consumer, Refusal> {
        Consumer::attach(self, queue, Mode::Get, prefetch).await
    }

    /// Starts reading `queue` and leaves its messages there.
    pub async fn browse(&self, queue: &Name, prefetch: Prefetch) -> Result<Consumer, Refusal> {
        Consumer::attach(self, queue, Mode::Browse, prefetch).await
    }

    /// Succeeds if `queue` exists.
    pub async fn open(&self, queue: &Name) -> Outcome {
        self.inquire(Inquiry::Open(queue.clone())).await.map(drop)
    }

    /// Succeeds once a leader with a quorum has answered.
    pub async fn ready(&self) -> Outcome {
        self.inquire(Inquiry::Ready).await.map(drop)
    }

    /// Defines, alters, clears or deletes an object.
    pub async fn administer(&self, alteration: Alteration) -> Outcome {
        let mut encoded = BytesMut::new();
        frame::encode(&alteration, &mut encoded);
        if encoded.len() > PART_LENGTH {
            let detail = format!("the command takes {} bytes, and the limit is {PART_LENGTH}", encoded.len());
            return Err(Refusal::new(Reason::COMMAND_FAILED, detail));
        }
        self.shared().change(Change::Administer(alteration), None).await.await
    }

    /// Every object that matches, in name order.
    pub async fn display(&self, kind: ObjectType, pattern: Pattern) -> Result<Vec<Shown>, Refusal> {
        let mut objects: Vec<Shown> = Vec::new();
        if pattern.start().len() > MAX_KEY_LENGTH {
            return Ok(objects);
        }
        loop {
            let query = Query { kind, pattern: pattern.clone(), after: objects.last().map(|last| last.name.clone()) };
            let inquiry = match kind {
                ObjectType::ListenerStatus | ObjectType::ServiceStatus => Inquiry::Control(Control::Status(query)),
                _ => Inquiry::Display(query),
            };
            let Answer::Page(page) = self.inquire(inquiry).await? else { return Err(off_topic()) };
            let more = page.more && !page.objects.is_empty();
            objects.extend(page.objects);
            if !more {
                return Ok(objects);
            }
        }
    }

    /// Starts or stops something on the connected member. Returns its warning, if it gave one.
    pub async fn control(&self, control: Control) -> Result<Option<String>, Refusal> {
        match self.inquire(Inquiry::Control(control)).await? {
            Answer::Done => Ok(None),
            Answer::Warning(warning) => Ok(Some(warning)),
            _ => Err(off_topic()),
        }
    }

    /// How the connected member sees itself. It answers even without a quorum.
    pub async fn status(&self) -> Result<MemberStatus, Refusal> {
        match self.inquire(Inquiry::Status).await? {
            Answer::Status(status) => Ok(status),
            _ => Err(off_topic()),
        }
    }

    /// Hands back what its consumers hold, waits for the changes under way, and disconnects. Its clones close too.
    pub async fn close(self) {
        if let Some(handed_back) = self.shared().call(Engine::close) {
            // If no word comes, the member takes the messages back when the connection ends.
            let _ = timeout(FAREWELL, handed_back).await;
        }
        self.shared().work.notify_one();
        if let Some(task) = self.0.task.lock().ok().and_then(|mut task| task.take()) {
            let _ = task.await;
        }
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.0.shared
    }

    async fn inquire(&self, inquiry: Inquiry) -> Result<Answer, Refusal> {
        let answer = self.shared().call(|engine, now| engine.inquire(inquiry, now));
        answer.await.unwrap_or_else(|_| Err(engine::closed()))
    }
}

fn off_topic() -> Refusal {
    Refusal::new(Reason::UNEXPECTED_ERROR, "the member answered a different question; check that the releases match")
}
