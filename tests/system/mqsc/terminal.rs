//! `keelmq mqsc` on a pseudo-terminal.

use std::{
    fs::{self, File},
    io::{Read, Write},
    os::unix::process::CommandExt,
    process::Child,
    sync::{Arc, Mutex},
    thread,
};

use rustix::{
    fs::{Mode, OFlags},
    pty::{self, OpenptFlags},
};

use crate::harness::{Group, eventually, until};

const PROMPT: &str = "mqsc> ";

struct Console {
    child: Child,
    keyboard: File,
    unread: Arc<Mutex<String>>,
}

impl Console {
    fn open(group: &Group) -> Self {
        let keyboard = File::from(pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap());
        pty::unlockpt(&keyboard).unwrap();
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let device = rustix::fs::open(pty::ptsname(&keyboard, []).unwrap(), flags, Mode::empty()).unwrap();
        let mut command = group.command(0, &["mqsc"]);
        command.env("TERM", "xterm").env("XDG_STATE_HOME", group.path("state")).process_group(0);
        let child = command.stdin(device.try_clone().unwrap()).stdout(device).spawn().unwrap();
        let (mut screen, unread) = (keyboard.try_clone().unwrap(), Arc::<Mutex<String>>::default());
        let shown = unread.clone();
        thread::spawn(move || {
            let mut piece = [0; 4096];
            while let Ok(length @ 1..) = screen.read(&mut piece) {
                shown.lock().unwrap().push_str(&String::from_utf8_lossy(&piece[..length]));
            }
        });
        let mut console = Self { child, keyboard, unread };
        console.press("", &[PROMPT]);
        console
    }

    /// Types `keys`, and waits until the screen has shown each of `words` in turn.
    #[track_caller]
    fn press(&mut self, keys: &str, words: &[&str]) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        for word in words {
            until(&format!("{word:?} is shown"), || {
                let mut unread = self.unread.lock().unwrap();
                unread.find(word).map(|at| unread.drain(..at + word.len()).count()).is_some()
            });
        }
    }

    fn leave(mut self) -> Option<i32> {
        self.press("\x04", &["MQSC command"]);
        eventually("it ends", || self.child.try_wait().unwrap()).code()
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            eprintln!("the screen ends with: {:?}", self.unread.lock());
        }
    }
}

#[test]
fn a_terminal_has_completion_help_and_a_history_without_passwords() {
    let group = Group::lone();
    let mut console = Console::open(&group);
    console.press("help maxdepth\r", &["default 5000", PROMPT]);
    console.press("alter qmgr keyrpwd('hunter2')\r", &["AMQ8005I", PROMPT]);
    console.press("defi\tql\torders.eu) +\r", &["\n", "    + "]);
    console.press("maxd\t7)\r", &["AMQ8006I", PROMPT]);
    console.press("delete ql(orders.eu) +\r", &["\n", "    + "]);
    console.press("\x03", &[PROMPT]);
    console.press("dis ql(ord\t\r", &["QUEUE(ORDERS.EU)", "MAXDEPTH(7)", PROMPT]);
    assert_eq!(console.leave(), Some(0));

    let history = fs::read_to_string(group.path("state/keelmq/mqsc-history")).unwrap();
    assert!(history.contains("define qlocal(orders.eu) maxdepth(7)") && !history.contains("hunter2"), "{history}");
    let mut console = Console::open(&group);
    console.press("\x1b[A\r", &["MAXDEPTH(7)", PROMPT]);
    assert_eq!(console.leave(), Some(0));
}
