//! What becomes of a whole message from the client: a put, or a command to the transaction coordinator.

use bytes::Bytes;
use keelmq_model::{Name, Reason};

use super::{Producer, Receipt};
use crate::amqp::{
    decode::{self, Malformed, Value},
    descriptor::{DECLARE, DISCHARGE},
    error::Error,
    message::{self, Arrival},
    performative::Verdict,
    terminus::{Kind, queue_name},
    transaction::{TransactionId, for_client},
    turn::Shared,
    wire::Ruling,
};

#[derive(Debug)]
pub enum Destination {
    Queue(Name, Kind),
    /// Each message names its own.
    Anonymous,
    Coordinator,
}

enum Command {
    Declare { is_global: bool },
    Discharge { id: TransactionId, fail: bool },
}

impl Command {
    fn read(value: Value) -> decode::Result<Self> {
        match value.described() {
            Ok((Some(DECLARE), list)) => Ok(Self::Declare { is_global: list.list()?.value().is_some() }),
            Ok((Some(DISCHARGE), list)) => {
                let mut fields = list.list()?;
                Ok(Self::Discharge { id: fields.required("txn-id", TransactionId::read)?, fail: fields.flag()? })
            }
            _ => Err(Malformed::Rule("a coordinator takes only declare and discharge")),
        }
    }
}

impl Producer {
    /// Returns the answer, unless that waits for an outcome. `keep` is as for [`message::read`].
    pub(super) fn dispatch(
        &self,
        receipt: Receipt,
        payload: &[u8],
        keep: impl Fn(&[u8]) -> Bytes,
        shared: &mut Shared,
    ) -> Result<Option<Ruling>, Error> {
        if let Destination::Coordinator = self.destination {
            return self.command(message::sole_value(payload, Command::read)?, receipt, shared);
        }
        let Arrival { mut message, to, to_kind } = message::read(payload, shared.wall_ms, keep)?;
        let (queue, kind) = match (&self.destination, to.filter(|to| !to.is_empty())) {
            (Destination::Queue(queue, kind), _) => (queue.clone(), *kind),
            (_, Some(to)) => (queue_name(to, to_kind)?, to_kind),
            (_, None) => {
                let detail = "a message from a sender with no address must name its queue in the property `to`";
                return Err(Error::refusal(Reason::UNKNOWN_OBJECT_NAME, detail));
            }
        };
        // JMS replies are persistent unless their sender says otherwise, and a temporary queue would refuse them.
        if kind == Kind::TemporaryQueue {
            message.descriptor.persistent = Some(false);
        }
        let unit = receipt.transaction.map(|id| shared.transactions.join(id)).transpose()?;
        shared.member.put(self.id, queue, message, unit, receipt)?;
        Ok(None)
    }

    fn command(&self, command: Command, receipt: Receipt, shared: &mut Shared) -> Result<Option<Ruling>, Error> {
        let Shared { transactions, member, is_qpid_jms, .. } = shared;
        match command {
            Command::Declare { is_global: true } => {
                Err(Error::unsupported("distributed transactions", "use a local one"))
            }
            Command::Declare { .. } if receipt.settled => {
                Err(Error::unsupported("pre-settled declares", "leave it unsettled, so that it can be answered"))
            }
            Command::Declare { .. } => Ok(Some(Ruling::Declared(transactions.declare(self.id, member)?))),
            Command::Discharge { id, fail } => {
                let result = transactions.discharge(id, fail, (self.id, receipt), member);
                let result = result.transpose().map_err(|error| for_client(error, *is_qpid_jms))?;
                Ok(result.map(|()| Verdict::Accepted.into()))
            }
        }
    }
}
