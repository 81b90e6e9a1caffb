//! Faults that a member cannot go on from.

use std::thread;

use tokio::sync::watch;

/// Keeps the first fault, for whoever ends the process.
#[derive(Debug, Clone, Default)]
pub struct Faults(watch::Sender<Option<String>>);

impl Faults {
    pub fn raise(&self, fault: impl ToString) {
        self.0.send_modify(|first| _ = first.get_or_insert_with(|| fault.to_string()));
    }

    pub async fn first(&self) -> String {
        let first = self.0.subscribe().wait_for(Option::is_some).await.map(|first| first.clone());
        first.ok().flatten().unwrap_or_default()
    }

    /// A guard for a part that the member cannot do without.
    pub fn vital(&self, part: &'static str) -> Vital {
        Vital { faults: self.clone(), part }
    }
}

/// Raises a fault if a panic drops it, since a panic otherwise ends only its own task.
#[derive(Debug)]
pub struct Vital {
    faults: Faults,
    part: &'static str,
}

impl Drop for Vital {
    fn drop(&mut self) {
        if thread::panicking() {
            self.faults.raise(format!("{} met a bug in KeelMQ; please report it with the lines above", self.part));
        }
    }
}
