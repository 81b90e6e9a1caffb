//! Instrumentation events. One that its queue cannot take is lost, and the call that raised it is not affected.

use foldhash::HashMap;

use crate::{
    Name, Property, Reason,
    admin::ObjectType,
    admin::{ALTERED_MS, CREATED_MS},
    ledger::{Ledger, News, Queue, Stated},
    operation::Change,
};

const MANAGER_QUEUE: &str = "SYSTEM.ADMIN.QMGR.EVENT";
const PERFORMANCE_QUEUE: &str = "SYSTEM.ADMIN.PERFM.EVENT";
const CONFIGURATION_QUEUE: &str = "SYSTEM.ADMIN.CONFIG.EVENT";
const COMMAND_QUEUE: &str = "SYSTEM.ADMIN.COMMAND.EVENT";

/// An event switches itself off, and its opposites on.
type Switches = &'static [(&'static str, &'static str)];
const AFTER_HIGH: Switches = &[("QDPHIEV", "DISABLED"), ("QDPLOEV", "ENABLED"), ("QDPMAXEV", "ENABLED")];
const AFTER_LOW: Switches = &[("QDPHIEV", "ENABLED"), ("QDPLOEV", "DISABLED"), ("QDPMAXEV", "ENABLED")];
const AFTER_FULL: Switches = &[("QDPHIEV", "DISABLED"), ("QDPLOEV", "ENABLED"), ("QDPMAXEV", "DISABLED")];

fn is_on(ledger: &Ledger, switch: &str) -> bool {
    ledger.catalogue().manager().text(switch) == "ENABLED"
}

fn event(queue: &str, reason: Reason, facts: Vec<(&str, Property)>) -> Option<Change> {
    let head = [("Reason", Property::Int(reason.0.into())), ("ReasonName", reason.name().into())];
    Some(super::put(Name::new(queue).ok()?, super::message(head.into_iter().chain(facts).collect())))
}

fn json(value: &impl serde::Serialize) -> Property {
    Property::Text(serde_json::to_string(value).unwrap_or_default())
}

/// A member has started, or is stopping.
pub fn running(ledger: &Ledger, member: &Name, is_running: bool) -> Option<Change> {
    let reason = if is_running { Reason::Q_MGR_ACTIVE } else { Reason::Q_MGR_NOT_ACTIVE };
    let is_wanted = ledger.catalogue().manager().text("STRSTPEV") != "DISABLED";
    is_wanted.then(|| event(MANAGER_QUEUE, reason, vec![("QMgrName", member.as_str().into())]))?
}

/// A call on a queue was refused.
pub fn refused(ledger: &Ledger, queue: &Name, reason: Reason) -> Option<Change> {
    let switch = match reason {
        Reason::GET_INHIBITED | Reason::PUT_INHIBITED => "INHIBTEV",
        Reason::UNKNOWN_OBJECT_NAME | Reason::UNKNOWN_ALIAS_BASE_Q | Reason::ALIAS_BASE_Q_TYPE_ERROR => "LOCALEV",
        _ => return None,
    };
    is_on(ledger, switch).then(|| event(MANAGER_QUEUE, reason, vec![("QName", queue.as_str().into())]))?
}

/// A command has succeeded.
pub fn commanded(ledger: &Ledger, command: &impl serde::Serialize, is_display: bool) -> Option<Change> {
    let is_wanted =
        is_on(ledger, "CMDEV") || (ledger.catalogue().manager().text("CMDEV") == "NODISPLAY" && !is_display);
    is_wanted.then(|| event(COMMAND_QUEUE, Reason::COMMAND_MQSC, vec![("Command", json(command))]))?
}

/// A command has defined, altered or deleted an object.
pub fn configured(ledger: &Ledger, kind: ObjectType, name: &str) -> Option<Change> {
    let catalogue = Some(ledger.catalogue()).filter(|_| is_on(ledger, "CONFIGEV"))?;
    let stated = if kind == ObjectType::QueueManager { Some(catalogue.manager()) } else { catalogue.get(kind, name) };
    let reason = match stated {
        None => Reason::CONFIG_DELETE_OBJECT,
        Some(stated) if stated.get(CREATED_MS) == stated.get(ALTERED_MS) => Reason::CONFIG_CREATE_OBJECT,
        Some(_) => Reason::CONFIG_CHANGE_OBJECT,
    };
    let kind = Property::Text(format!("{kind:?}"));
    event(
        CONFIGURATION_QUEUE,
        reason,
        vec![("ObjectType", kind), ("ObjectName", name.into()), ("Attributes", json(&stated))],
    )
}

/// Raises the events on queues' depths and service intervals.
#[derive(Debug, Default)]
pub struct Performance {
    /// Queues whose switches are on their way through the log, and whether each has shrunk meanwhile.
    switching: HashMap<Name, bool>,
}

impl Performance {
    /// The changes that follow from what a queue did while its switches were on their way.
    pub fn redefined(&mut self, ledger: &Ledger, name: &Name) -> Option<[Change; 2]> {
        let has_shrunk = self.switching.remove(name)?;
        self.consider(ledger, name, &News { has_shrunk, ..News::default() }, false)
    }

    /// The changes that follow from `news` of a queue, which may have refused a put because it `was_full`.
    pub fn consider(&mut self, ledger: &Ledger, name: &Name, news: &News, was_full: bool) -> Option<[Change; 2]> {
        if let Some(has_shrunk) = self.switching.get_mut(name) {
            *has_shrunk |= news.has_shrunk;
            return None;
        }
        if !is_on(ledger, "PERFMEV") || name.as_str() == PERFORMANCE_QUEUE {
            return None;
        }
        let (queue, stated) =
            (ledger.queue(name.as_str())?, ledger.catalogue().get(ObjectType::LocalQueue, name.as_str())?);
        let limit = |keyword, default| stated.number(keyword).unwrap_or(default) * queue.rules.max_depth;
        let (fill, interval_ms) = (queue.depth() * 100, stated.number("QSVCINT").unwrap_or(999_999_999));
        let (reason, switches) = if was_full && stated.text("QDPMAXEV") != "DISABLED" {
            (Reason::Q_FULL, AFTER_FULL)
        } else if stated.text("QDPHIEV") == "ENABLED" && fill >= limit("QDEPTHHI", 80) {
            (Reason::Q_DEPTH_HIGH, AFTER_HIGH)
        } else if stated.text("QDPLOEV") == "ENABLED" && news.has_shrunk && fill <= limit("QDEPTHLO", 20) {
            (Reason::Q_DEPTH_LOW, AFTER_LOW)
        } else if stated.text("QSVCIEV") == "HIGH" && news.longest_wait_ms > interval_ms {
            (Reason::Q_SERVICE_INTERVAL_HIGH, &[("QSVCIEV", "OK")] as Switches)
        } else if stated.text("QSVCIEV") == "OK" && news.shortest_wait_ms.is_some_and(|ms| ms <= interval_ms) {
            (Reason::Q_SERVICE_INTERVAL_OK, &[("QSVCIEV", "HIGH")] as Switches)
        } else {
            return None;
        };
        self.switching.insert(name.clone(), false);
        Some([event(PERFORMANCE_QUEUE, reason, figures(queue))?, super::alter(name, switches)])
    }
}

fn figures(queue: &Queue) -> Vec<(&'static str, Property)> {
    let (counts, number) = (queue.statistics.counts, |count: u64| Property::Long(count as i64));
    vec![
        ("QName", queue.name.as_str().into()),
        ("CurrentQDepth", number(queue.depth())),
        ("HighQDepth", number(counts.high_depth)),
        ("MsgEnqCount", number(counts.puts)),
        ("MsgDeqCount", number(counts.gets)),
    ]
}
