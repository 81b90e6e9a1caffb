//! A two-way line that carries batches, and looks the same whether its other end is in this process or another.

use std::{io, time::Duration};

use serde::{Serialize, de::DeserializeOwned};
use tokio::{
    sync::mpsc::{self, UnboundedReceiver, UnboundedSender},
    task::spawn_local,
    time::{MissedTickBehavior, interval},
};

use crate::Socket;

const BEAT: Duration = Duration::from_millis(500);
/// A line is dead after this many beats without a sound. Counting beats forgives a pause of this process's own.
const SILENT_BEATS: u32 = 5;

/// Nothing here pushes back: those who use a line bound what they have outstanding on it.
pub struct Line<Out, In> {
    pub sender: UnboundedSender<Vec<Out>>,
    pub receiver: UnboundedReceiver<Vec<In>>,
}

impl<Out, In> Line<Out, In> {
    pub fn pair() -> (Self, Line<In, Out>) {
        let ((near, far_in), (far, near_in)) = (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        (Self { sender: near, receiver: near_in }, Line { sender: far, receiver: far_in })
    }
}

impl<Out: Serialize + 'static, In: DeserializeOwned + 'static> Line<Out, In> {
    /// The line closes when the socket does, or falls silent, or when either half of the line is dropped.
    pub fn over(socket: Socket) -> Self {
        let (near, far) = Self::pair();
        spawn_local(carry(socket, far));
        near
    }
}

async fn carry<Out: Serialize, In: DeserializeOwned>(mut socket: Socket, mut line: Line<In, Out>) -> io::Result<()> {
    let (mut beat, mut silent_beats) = (interval(BEAT), 0);
    beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while silent_beats <= SILENT_BEATS {
        tokio::select! {
            biased;
            _ = beat.tick() => {
                silent_beats += 1;
                socket.queue(&None::<Out>);
                if line.sender.is_closed() {
                    break;
                }
            }
            batch = line.receiver.recv() => match batch {
                Some(batch) => batch.iter().for_each(|item| socket.queue(&Some(item))),
                None => return tokio::time::timeout(BEAT, socket.flush()).await?,
            },
            first = socket.next::<Option<In>>() => {
                silent_beats = 0;
                let mut batch = Vec::from_iter(first?);
                while let Some(next) = socket.buffered::<Option<In>>()? {
                    batch.extend(next);
                }
                if !batch.is_empty() && line.sender.send(batch).is_err() {
                    break;
                }
            }
        }
    }
    Ok(())
}
