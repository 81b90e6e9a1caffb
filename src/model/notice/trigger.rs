//! When a queue's process should be started, and the message that tells a trigger monitor so.

use std::collections::BTreeMap;

use crate::{
    Name,
    admin::{Attributes, ObjectType},
    ledger::{Ledger, Stated},
    operation::Change,
};

/// A moment at which a queue may trigger.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// So many messages that count have arrived, and one of them may have been the only one.
    Arrivals { count: u64, was_first: bool },
    /// Messages may be waiting with nobody to take them: the last consumer has left, a monitor has come, or triggering
    /// has been turned on.
    Backlog,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    First,
    Every,
    Depth(u64),
}

/// The attributes whose change is an occasion.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Setting {
    kind: Kind,
    priority: u8,
    initiation_queue: Name,
}

#[derive(Debug)]
struct Armed {
    setting: Setting,
    fired_ms: u64,
    /// Its NOTRIGGER is on its way through the log.
    is_spent: bool,
}

/// The queues that have triggering on.
#[derive(Debug, Default)]
pub struct Triggers(BTreeMap<Name, Armed>);

impl Triggers {
    /// Follows a queue's definition. Returns whether that is an occasion.
    pub fn redefined(&mut self, ledger: &Ledger, name: &Name, now_ms: u64) -> bool {
        let Some(setting) = setting(ledger, name) else {
            self.0.remove(name);
            return false;
        };
        let is_new = self.0.get(name).is_none_or(|armed| armed.setting != setting || armed.is_spent);
        if is_new {
            self.0.insert(name.clone(), Armed { setting, fired_ms: now_ms, is_spent: false });
        }
        is_new
    }

    pub fn is_armed(&self, queue: &Name) -> bool {
        self.0.contains_key(queue)
    }

    /// The queues whose trigger messages go to `initiation_queue`.
    pub fn served_by(&self, initiation_queue: &Name) -> Vec<Name> {
        let served = self.0.iter().filter(|(_, armed)| armed.setting.initiation_queue == *initiation_queue);
        served.map(|(name, _)| name.clone()).collect()
    }

    /// The changes that an occasion calls for. `has_getters` tells whether a queue is open for input.
    pub fn consider(
        &mut self,
        ledger: &Ledger,
        (name, occasion): (&Name, Occasion),
        has_getters: impl Fn(&Name) -> bool,
        now_ms: u64,
    ) -> Option<Vec<Change>> {
        let Armed { setting, fired_ms, is_spent } = self.0.get_mut(name).filter(|armed| !armed.is_spent)?;
        let (catalogue, depth) = (ledger.catalogue(), ledger.queue(name.as_str())?.triggering_depth());
        let initiation = ledger.queue(setting.initiation_queue.as_str()).filter(|queue| has_getters(&queue.name))?;
        let room = initiation.rules.max_depth.saturating_sub(initiation.depth());
        let interval_ms = catalogue.manager().number("TRIGINT").unwrap_or(999_999_999);
        let count = match (setting.kind, occasion) {
            _ if initiation.rules.door.put_inhibited || initiation.rules.door.get_inhibited => 0,
            (Kind::Every, Occasion::Arrivals { count, .. }) => count,
            _ if has_getters(name) => 0,
            (Kind::First, Occasion::Arrivals { was_first: false, .. }) if now_ms < *fired_ms + interval_ms => 0,
            (Kind::First | Kind::Every, _) => depth.min(1),
            (Kind::Depth(wanted), _) => (depth >= wanted).into(),
        };
        let count = Some(count.min(room) as usize).filter(|count| *count > 0)?;
        let stated = catalogue.get(ObjectType::LocalQueue, name.as_str())?;
        let no_process = Attributes::new();
        let process = catalogue.get(ObjectType::Process, stated.text("PROCESS"));
        let process = process.or((stated.text("USAGE") == "XMITQ").then_some(&no_process))?;
        let mut changes = vec![super::put(initiation.name.clone(), message(name, stated, process)); count];
        (*fired_ms, *is_spent) = (now_ms, matches!(setting.kind, Kind::Depth(_)));
        changes.extend(is_spent.then(|| super::alter(name, &[("TRIGGER", "NOTRIGGER")])));
        Some(changes)
    }
}

fn setting(ledger: &Ledger, name: &Name) -> Option<Setting> {
    let rules = &ledger.queue(name.as_str())?.rules;
    let priority = rules.trigger_priority.filter(|_| !rules.door.get_inhibited)?;
    let stated = ledger.catalogue().get(ObjectType::LocalQueue, name.as_str())?;
    let kind = match stated.text("TRIGTYPE") {
        "EVERY" => Kind::Every,
        "DEPTH" => Kind::Depth(stated.number("TRIGDPTH").unwrap_or(1)),
        _ => Kind::First,
    };
    Some(Setting { kind, priority, initiation_queue: stated.name("INITQ")? })
}

fn message(name: &Name, queue: &Attributes, process: &Attributes) -> crate::Message {
    let application_type = match (process.number("APPLTYPE"), process.text("APPLTYPE")) {
        (Some(number), _) => number.to_string(),
        (None, "") => "UNIX".into(),
        (None, word) => word.into(),
    };
    let mut message = super::message(vec![
        ("QName", name.as_str().into()),
        ("ProcessName", queue.text("PROCESS").into()),
        ("TriggerData", queue.text("TRIGDATA").into()),
        ("ApplType", application_type.as_str().into()),
        ("ApplId", process.text("APPLICID").into()),
        ("EnvData", process.text("ENVRDATA").into()),
        ("UserData", process.text("USERDATA").into()),
    ]);
    message.descriptor.persistent = Some(false);
    message
}
