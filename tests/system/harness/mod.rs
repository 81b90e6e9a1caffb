//! Real `keelmq` processes on loopback ports of their own.
//!
//! The harness blocks. A test that keeps tasks running while it calls the harness needs
//! `#[tokio::test(flavor = "multi_thread")]`.

mod calls;
mod group;
mod line;
mod ports;
mod process;
mod traffic;

use std::{
    thread,
    time::{Duration, Instant},
};

pub use calls::*;
pub use group::Group;
use keelmq_model::Name;
pub use line::Line;
pub use ports::Ports;
pub use process::{Process, Run, keelmq};
pub use traffic::Traffic;

/// Longer than anything should take, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(45);

pub fn name(text: &str) -> Name {
    Name::new(text).unwrap()
}

/// The numbers in `range`, one to a line.
pub fn numbered(range: std::ops::Range<u32>) -> String {
    range.map(|number| format!("{number}\n")).collect()
}

/// Polls until `probe` gives something, and fails the test if it never does.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    let mut pause = Duration::from_millis(2);
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(50));
    }
}

/// Polls until `condition` holds.
#[track_caller]
pub fn until(what: &str, mut condition: impl FnMut() -> bool) {
    eventually(what, || condition().then_some(()));
}

/// Runs `future` to its end, whether or not the caller is in a runtime.
fn block_on<T: Send>(future: impl Future<Output = T> + Send) -> T {
    let run = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(future);
    thread::scope(|scope| scope.spawn(run).join().unwrap())
}
