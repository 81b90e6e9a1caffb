//! The application's handle on a group.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use bytes::BytesMut;
use keelmq_model::{
    Message, Name, Outcome, Reason, Refusal,
    admin::{Alteration, Control, MAX_KEY_LENGTH, MemberStatus, ObjectType, Pattern, Query, Shown},
    operation::{Answer, Change, Delivery, Inquiry, Mode, Opened, PART_LENGTH},
};
use keelmq_protocol::frame;
use tokio::{
    task::JoinHandle,
    time::{Instant, timeout},
};

use crate::{
    Confirmation, Consumer, Ending, GetOptions, Options, Prefetch, Queue, Requester, TransactionId, Unit,
    connection::Connection,
    dial,
    engine::{self, Engine},
    random, reply_to,
    shared::Shared,
};

/// How long [`Client::close`] waits to hear that messages are back on their queues.
const FAREWELL: Duration = Duration::from_secs(5);

/// A connection to a manager or group that outlives any one member. Clones share it.
///
/// A call waits through a failover, and gives up when the group has not served it for 20 seconds.
#[derive(Debug, Clone)]
pub struct Client(Arc<Owner>);

/// The member that a client reached when it connected.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Contact {
    pub member: Name,
    /// Its group's name, or its own if it is alone.
    pub group: Name,
    pub address: String,
}

#[derive(Debug)]
struct Owner {
    first_contact: Contact,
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
        let seed = u128::from_le_bytes(random()?);
        let greeted = dial::first(&options).await?;
        let mut engine = Engine::new(seed, options.application.clone());
        engine.connected(greeted.member.clone(), greeted.standing, 0);
        let shared = Arc::new(Shared::new(engine, options.window));
        let first_contact =
            Contact { member: greeted.member.clone(), group: greeted.group.clone(), address: greeted.address.clone() };
        let task = tokio::spawn(Connection::new(shared.clone(), options, greeted.group.clone()).run(greeted));
        Ok(Self(Arc::new(Owner { first_contact, shared, task: Mutex::new(Some(task)) })))
    }

    pub fn first_contact(&self) -> &Contact {
        &self.0.first_contact
    }

    /// The member that it is connected to just now.
    pub fn member(&self) -> Option<Name> {
        self.shared().lock(|engine, _| engine.member().cloned())
    }

    /// Sends a message as soon as the window has room. Messages are stored in the order in which this returned.
    pub async fn put(&self, queue: &Name, message: Message) -> Confirmation {
        self.shared().change(Change::Put { queue: queue.clone(), parts: 0, message, unit: None }, None).await
    }

    /// Starts taking messages from `queue`.
    pub async fn consume(&self, queue: &Name, options: impl Into<GetOptions>) -> Result<Consumer, Refusal> {
        Consumer::attach(self, queue, Mode::Get, options.into()).await?.established().await
    }

    /// Starts a cursor that reads `queue` and leaves its messages there.
    pub async fn browse(&self, queue: &Name, options: impl Into<GetOptions>) -> Result<Consumer, Refusal> {
        Consumer::attach(self, queue, Mode::Browse, options.into()).await?.established().await
    }

    /// Removes and returns one message, waiting up to `wait` for it.
    ///
    /// The removal comes first, so the message is lost if this call is dropped or the application then fails. A
    /// [`Consumer`] or a [`Unit`] avoids that.
    pub async fn get(&self, queue: &Name, options: GetOptions, wait: Duration) -> Result<Option<Delivery>, Refusal> {
        let options = GetOptions { prefetch: Prefetch { ahead: 0, total: None }, ..options };
        let (mut consumer, began) = (Consumer::attach(self, queue, Mode::Get, options).await?, Instant::now());
        while let Some(delivery) = consumer.next_within(wait.saturating_sub(began.elapsed())).await? {
            match consumer.remove(vec![delivery.key]).await.await {
                Err(refusal) if refusal.reason == Reason::BACKED_OUT => {}
                outcome => return outcome.map(|()| Some(delivery)),
            }
        }
        Ok(None)
    }

    /// Begins a unit of work. Any number may be open at once.
    pub fn begin(&self) -> Unit {
        Unit::begin(self)
    }

    /// Finds out how a unit of any client ended. One that is still open is backed out, so the answer is final.
    pub async fn resolve(&self, id: TransactionId) -> Result<Ending, Refusal> {
        match self.shared().change(Change::BackOut { unit: id.0 }, None).await.await {
            Ok(()) => Ok(Ending::Committed),
            Err(refusal) if refusal.reason == Reason::BACKED_OUT => Ok(Ending::BackedOut),
            Err(refusal) => Err(refusal),
        }
    }

    /// Opens a queue for output. Opening a model makes a dynamic queue whose name starts with `AMQ.`.
    pub async fn open(&self, queue: &Name) -> Result<Queue, Refusal> {
        Queue::open(self, queue).await
    }

    /// Makes a dynamic queue from `model`. A `*` at the end of `name` is replaced by something unique.
    pub async fn create(&self, model: &Name, name: &str) -> Result<Queue, Refusal> {
        Queue::create(self, model, name).await
    }

    /// Makes a reply queue from `model`, such as SYSTEM.DEFAULT.MODEL.QUEUE, to send requests with.
    pub async fn requester(&self, model: &Name) -> Result<Requester, Refusal> {
        Requester::new(self, model).await
    }

    /// Puts `reply` where `request` asks for it. In a unit of work, use [`reply_to`].
    pub async fn reply(&self, request: &Message, reply: Message) -> Outcome {
        let (queue, reply) = reply_to(request, reply)?;
        self.put(&queue, reply).await.await
    }

    /// Tells what kind of queue a name is, and where it leads.
    pub async fn look_up(&self, queue: &Name) -> Result<Opened, Refusal> {
        match self.inquire(Inquiry::Open(queue.clone())).await? {
            Answer::Opened(opened) => Ok(opened),
            _ => Err(off_topic()),
        }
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

    /// Hands back what its consumers hold, backs out its open units of work, deletes its temporary queues, waits for
    /// the changes under way, and disconnects. Its clones close too.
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

    /// Whether `other` is this client, or a clone of it.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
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
