//! Who has a queue open to get or browse, and who waits for it.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::Holder;
use crate::{
    Name, Reason, Refusal,
    admin::Attributes,
    ledger::Stated,
    operation::{Mode, Sharing, Terms},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Browse,
    Shared,
    Exclusive,
    Standby,
}

#[derive(Debug, Clone)]
pub struct Input {
    pub access: Access,
    /// The alias that it was opened by.
    pub alias: Option<Name>,
}

#[derive(Debug, Default)]
pub struct Inputs {
    open: HashMap<Holder, Input>,
    /// Those that are `Shared` or `Exclusive`.
    getters: usize,
    is_exclusive: bool,
    standbys: VecDeque<Holder>,
}

impl Inputs {
    pub fn iter(&self) -> impl Iterator<Item = (Holder, &Input)> {
        self.open.iter().map(|(holder, input)| (*holder, input))
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// IPPROCS, which leaves out browsers and standbys.
    pub fn getters(&self) -> usize {
        self.getters
    }

    /// Lets a consumer in to a queue with these attributes `stated`.
    pub fn open(&mut self, holder: Holder, terms: &Terms, stated: &Attributes) -> Result<Access, Refusal> {
        let access = match (terms.mode, terms.sharing) {
            (Mode::Browse, _) => Access::Browse,
            (_, Sharing::Standby) => Access::Standby,
            (_, Sharing::Exclusive) => Access::Exclusive,
            (_, Sharing::AsQueue) if stated.text("DEFSOPT") == "EXCL" => Access::Exclusive,
            _ if stated.text("SHARE") == "NOSHARE" => Access::Exclusive,
            _ => Access::Shared,
        };
        let in_use = |by: &str| {
            let detail = format!("{} has {by}; try again later, or open it as a standby to wait", terms.queue);
            Err(Refusal::new(Reason::OBJECT_IN_USE, detail))
        };
        match access {
            Access::Browse => {}
            Access::Standby => self.standbys.push_back(holder),
            _ if self.is_exclusive => return in_use("a consumer with exclusive input"),
            Access::Exclusive if self.getters > 0 => return in_use("other consumers, so input cannot be exclusive"),
            _ => (self.getters, self.is_exclusive) = (self.getters + 1, access == Access::Exclusive),
        }
        self.open.insert(holder, Input { access, alias: terms.alias.clone() });
        Ok(access)
    }

    pub fn close(&mut self, holder: Holder) {
        match self.open.remove(&holder).map(|input| input.access) {
            Some(Access::Shared | Access::Exclusive) => (self.getters, self.is_exclusive) = (self.getters - 1, false),
            Some(Access::Standby) => self.standbys.retain(|waiting| *waiting != holder),
            Some(Access::Browse) | None => {}
        }
    }

    /// Gives the queue to the standby that has waited longest, if nobody has it.
    pub fn promote(&mut self) -> Option<Holder> {
        let holder = if self.getters == 0 { self.standbys.pop_front() } else { None }?;
        (self.getters, self.is_exclusive) = (1, true);
        self.open.get_mut(&holder)?.access = Access::Exclusive;
        Some(holder)
    }
}
