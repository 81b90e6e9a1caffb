//! What an attach asks for, and whether the connection may have it.

use keelmq_model::{
    Name, Reason,
    admin::{DEFAULT_MODEL_QUEUE, ObjectType},
    name::dynamic_name,
    operation::{MAX_CONSUMERS, Opened, Selection},
};

use crate::amqp::{
    error::Error,
    limits::{MAX_DYNAMIC_QUEUES, MAX_PRODUCERS},
    performative::{Attach, Role},
    terminus::{Kind, queue_name},
    turn::Shared,
};

/// What is at our end of a link.
#[derive(Debug)]
pub enum Node {
    Queue(Name),
    Dynamic {
        model: Name,
        queue: Name,
    },
    /// Each message names its queue.
    Relay,
    Coordinator,
}

#[derive(Debug)]
pub struct Plan {
    pub node: Node,
    pub selection: Selection,
}

impl Plan {
    pub fn new(attach: &Attach, shared: &mut Shared) -> Result<Self, Error> {
        let ours = attach.our_terminus();
        let node = match ours.address.filter(|address| !address.is_empty()) {
            _ if ours.kind == Kind::Coordinator => Node::Coordinator,
            _ if ours.dynamic => {
                check_count(shared.usage.dynamic_queues, MAX_DYNAMIC_QUEUES, "dynamic queues")?;
                let unique = u128::from_be_bytes(shared.member.unique()) as u64;
                let model = queue_name(ours.model.unwrap_or(DEFAULT_MODEL_QUEUE), ours.kind)?;
                Node::Dynamic { model, queue: dynamic_name("AMQP.*", unique)? }
            }
            Some(address) => Node::Queue(queue_name(address, ours.kind)?),
            None if attach.role == Role::Sender => Node::Relay,
            None => {
                return Err(Error::unsupported("receivers with no address", "name a queue, or ask for a dynamic one"));
            }
        };
        match attach.role {
            Role::Sender => check_count(shared.usage.producers, MAX_PRODUCERS, "senders")?,
            Role::Receiver => check_count(shared.usage.consumers, MAX_CONSUMERS, "receivers")?,
        }
        Ok(Self { node, selection: ours.selection()? })
    }

    /// The address that we have chosen for the link, if the client left that to us.
    pub fn address(&self) -> Option<&str> {
        if let Node::Dynamic { queue, .. } = &self.node { Some(queue.as_str()) } else { None }
    }
}

fn check_count(count: usize, limit: usize, what: &str) -> Result<(), Error> {
    if count < limit {
        return Ok(());
    }
    let detail = format!("a connection may have {limit} {what}; close one, or open another connection");
    Err(Error::refusal(Reason::HANDLE_NOT_AVAILABLE, detail))
}

/// A link keeps the address that it asked for, so the name of a model cannot stand for a new queue.
pub fn check_kind(opened: Opened) -> Result<Opened, Error> {
    if opened.kind != ObjectType::ModelQueue {
        return Ok(opened);
    }
    let detail =
        format!("{} is a model queue; attach a dynamic link, and give it as the node property model", opened.base);
    Err(Error::refusal(Reason::Q_TYPE_ERROR, detail))
}
