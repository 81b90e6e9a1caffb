//! The socket task: carries frames between the engine and a member, and finds another member when it must.

use std::{future::pending, io, pin::Pin, sync::Arc, time::Duration};

use bytes::BytesMut;
use keelmq_model::Name;
use keelmq_protocol::frame::{self, FrameError};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    task::yield_now,
    time::{Instant, Interval, MissedTickBehavior, interval, sleep, sleep_until},
};

use crate::{
    Options,
    dial::{self, Greeted},
    engine::{Engine, TICK_MS},
    shared::Shared,
};

const READ_LENGTH: usize = 64 << 10;
/// The least time between searches for a ready member.
const SEARCH_INTERVAL: Duration = Duration::from_millis(500);

type Search = Pin<Box<dyn Future<Output = Option<Greeted>> + Send>>;

/// Why a connection was left.
enum Parting {
    Finished,
    Broken,
    Moved(Greeted),
}

pub struct Connection {
    shared: Arc<Shared>,
    options: Options,
    group: Name,
    ticks: Interval,
}

impl Connection {
    pub fn new(shared: Arc<Shared>, options: Options, group: Name) -> Self {
        let mut ticks = interval(Duration::from_millis(TICK_MS));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { shared, options, group, ticks }
    }

    /// Runs until the engine is finished. The engine already knows of `greeted`.
    pub async fn run(mut self, mut greeted: Greeted) {
        loop {
            let (address, began) = (greeted.address.clone(), Instant::now());
            let parting = self.converse(greeted).await;
            // A break discards what was fetched. If the application had no turn to take what came just before it, a
            // line that keeps breaking would starve it.
            yield_now().await;
            let parting = parting.unwrap_or_else(|error| {
                self.shared.lock(|engine, now| engine.disconnected(format!("{address}: {error}"), now));
                Parting::Broken
            });
            let next = match parting {
                Parting::Finished => None,
                Parting::Moved(next) => Some(next),
                Parting::Broken => self.reconnect(&address, began + dial::PAUSE).await,
            };
            let Some(next) = next else { return };
            greeted = next;
            self.shared.lock(|engine, now| engine.connected(greeted.member.clone(), greeted.standing, now));
        }
    }

    async fn converse(&mut self, greeted: Greeted) -> io::Result<Parting> {
        let Greeted { mut stream, mut input, address, .. } = greeted;
        let (mut reader, mut writer) = stream.split();
        let mut output = BytesMut::new();
        let mut search: Option<Search> = None;
        let mut next_search = Instant::now();
        let mut congested = false;
        loop {
            let (connected, finished, restless) = self.shared.lock(|engine, now| {
                engine.frames().for_each(|frame| frame::encode(&frame, &mut output));
                (engine.member().is_some(), engine.is_finished(), engine.wants_to_move(now))
            });
            if !connected {
                return Ok(Parting::Broken);
            }
            if finished {
                // The member takes back what a closed connection held, so these last words are only a courtesy.
                let _ = writer.try_write(&output);
                return Ok(Parting::Finished);
            }
            search = restless.then(|| search.take().unwrap_or_else(|| self.search(&address, next_search)));
            input.reserve(READ_LENGTH);
            tokio::select! {
                read = reader.read_buf(&mut input) => {
                    if read? == 0 {
                        return Err(io::Error::other("it closed the connection"));
                    }
                    self.shared.lock(|engine, now| receive(engine, &mut input, now)).map_err(io::Error::other)?;
                }
                written = writer.write_buf(&mut output), if !output.is_empty() => {
                    written?;
                    // A ping may be stuck behind a long body, but a full socket drains only if the member reads it.
                    if std::mem::replace(&mut congested, !output.is_empty()) {
                        self.shared.lock(Engine::heard);
                    }
                }
                found = outcome_of(&mut search) => match found {
                    Some(next) => {
                        self.shared.lock(|engine, now| engine.disconnected(format!("{address}: no quorum"), now));
                        return Ok(Parting::Moved(next));
                    }
                    None => {
                        (search, next_search) = (None, Instant::now() + SEARCH_INTERVAL);
                        self.shared.lock(Engine::stay);
                    }
                },
                _ = self.ticks.tick() => self.shared.lock(Engine::tick),
                () = self.shared.work.notified() => {}
            }
        }
    }

    /// Looks for a ready member other than the one at `present`.
    fn search(&self, present: &str, start: Instant) -> Search {
        let others: Vec<_> = self.options.addresses.iter().filter(|address| *address != present).cloned().collect();
        let (manager, group) = (self.options.manager.clone(), self.group.clone());
        Box::pin(async move {
            sleep_until(start).await;
            dial::best(&others, manager.as_ref(), Some(&group)).await.ok().filter(|found| found.standing.ready)
        })
    }

    /// Tries the addresses, the `lost` one last, until a member answers or the engine is finished.
    async fn reconnect(&mut self, lost: &str, start: Instant) -> Option<Greeted> {
        let Self { shared, options, group, ticks } = self;
        let mut addresses = options.addresses.clone();
        addresses.sort_by_key(|address| address == lost);
        let find = async {
            sleep_until(start).await;
            loop {
                match dial::best(&addresses, options.manager.as_ref(), Some(group)).await {
                    Ok(greeted) => return greeted,
                    Err(misses) => shared.lock(|engine, now| engine.disconnected(misses.describe(), now)),
                }
                sleep(dial::PAUSE).await;
            }
        };
        tokio::pin!(find);
        while !shared.lock(|engine, _| engine.is_finished()) {
            tokio::select! {
                greeted = &mut find => return Some(greeted),
                _ = ticks.tick() => shared.lock(Engine::tick),
                () = shared.work.notified() => {}
            }
        }
        None
    }
}

fn receive(engine: &mut Engine, input: &mut BytesMut, now: u64) -> Result<(), FrameError> {
    engine.heard(now);
    while let Some(frame) = frame::decode(input)? {
        engine.receive(frame, now);
    }
    Ok(())
}

async fn outcome_of(search: &mut Option<Search>) -> Option<Greeted> {
    match search {
        Some(search) => search.await,
        None => pending().await,
    }
}
