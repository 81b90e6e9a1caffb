//! `keelmq bench`: throughput and latency, with a check that nothing was lost.

mod load;
mod mark;
mod report;

use std::{
    hash::{BuildHasher, RandomState},
    process::ExitCode,
    time::Duration,
};

use futures_util::future::join_all;
use indicatif::{ProgressBar, ProgressStyle};
use keelmq_client::{Client, MAX_WINDOW, Prefetch, WINDOW_BYTES};
use keelmq_model::{
    Message, Name, Reason, Refusal,
    admin::{Alteration, Attributes, ObjectType, Pattern, Value},
    message::MAX_BODY_LENGTH,
};
use load::{Load, Plan};
use mark::Mark;
use report::{Report, Setup};

use crate::{
    failure::{Failure, print, remark},
    process::{self, Interrupts},
    size,
    target::Target,
};

/// Where a backlog waits between a run that fills it and one that drains it.
const BACKLOG_QUEUE: &str = "KEELMQ.BENCH";
const DEFAULT_DURATION: Duration = Duration::from_secs(10);
const DEEPEST: i64 = 999_999_999;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Connections that put; 0 drains a backlog
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(..=10_000))]
    producers: u16,
    /// Connections that get; 0 fills a backlog
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(..=10_000))]
    consumers: u16,
    /// The length of each body
    #[arg(long, default_value = "1KiB", value_parser = body_length)]
    size: usize,
    /// Unconfirmed puts that each producer keeps in flight, up to 2 MiB of them
    #[arg(long, value_name = "N", default_value_t = 256)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_WINDOW as i64))]
    window: u16,
    /// Whether messages are persistent
    #[arg(long, visible_alias = "persistence", value_name = "yes|no", default_value = "yes")]
    #[arg(action = clap::ArgAction::Set, num_args = 0..=1, default_missing_value = "yes", hide_possible_values = true)]
    #[arg(value_parser = clap::builder::BoolishValueParser::new())]
    persistent: bool,
    /// How long to run [default: 10s, or until a backlog is drained]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
    /// End after this many messages in all
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// The queue, which is defined if it is missing [default: one for this run, or KEELMQ.BENCH for a backlog]
    #[arg(long)]
    queue: Option<Name>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

fn body_length(text: &str) -> Result<usize, String> {
    let length = usize::try_from(size::parse(text)?).ok().filter(|length| *length <= MAX_BODY_LENGTH);
    length.ok_or(format!("a message has at most {}MiB", MAX_BODY_LENGTH >> 20))
}

impl Arguments {
    /// Whether the run has a queue of its own, which goes when it ends.
    fn is_self_contained(&self) -> bool {
        self.queue.is_none() && self.producers > 0 && self.consumers > 0
    }

    fn plan(&self) -> Plan {
        let random = RandomState::new();
        let run = random.hash_one("run") as u32;
        let queue = self.queue.clone().unwrap_or_else(|| {
            let suffix = if self.is_self_contained() { format!(".{run:08X}") } else { String::new() };
            Name::new(&format!("{BACKLOG_QUEUE}{suffix}")).expect("the benchmark's names are valid")
        });
        // Random, so that no disk or network can compress it.
        let body = (0_u64..).flat_map(|word| random.hash_one(word).to_le_bytes()).take(self.size);
        let mut message = Message::bytes(body.collect::<Vec<_>>());
        message.descriptor.persistent = Some(self.persistent);
        // Waiting for room in the client's window would pass for latency.
        let window = usize::from(self.window).min(WINDOW_BYTES / message.weight()).max(1);
        let duration = self.duration.or((self.count.is_none() && self.producers > 0).then_some(DEFAULT_DURATION));
        Plan { queue, run, message, window, count: self.count, duration }
    }
}

pub async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    if arguments.producers == 0 && arguments.consumers == 0 {
        return Err(Failure::new("there is nothing to measure; give at least one producer or consumer"));
    }
    let plan = arguments.plan();
    let queue = plan.queue.clone();
    let admin = arguments.target.connect().await?;
    if arguments.producers > 0 {
        define(&admin, &queue).await?;
    }
    let measured = measure(&arguments, plan, &admin).await;
    if arguments.is_self_contained() {
        let delete = Alteration::Delete { kind: ObjectType::LocalQueue, name: queue.as_str().into(), purge: false };
        // After a failure the group may be gone, and one wait for it is enough.
        let wait = Duration::from_secs(if measured.is_ok() { 30 } else { 2 });
        if !matches!(tokio::time::timeout(wait, admin.administer(delete)).await, Ok(Ok(()))) {
            remark(format_args!("{queue} is left behind; DELETE QLOCAL({queue}) PURGE removes it."));
        }
    }
    let report = measured?;
    match arguments.json {
        true => print(serde_json::to_string_pretty(&report).map_err(Failure::new)?)?,
        false => print(&report)?,
    }
    match report.is_clean() {
        true => Ok(ExitCode::SUCCESS),
        false => Err(Failure(format!("the messages do not add up; was another program using {queue}?"))),
    }
}

async fn measure(arguments: &Arguments, plan: Plan, admin: &Client) -> Result<Report, Failure> {
    let &Arguments { producers, consumers, size, persistent, .. } = arguments;
    let setup = Setup { queue: plan.queue.clone(), producers, consumers, size, window: plan.window, persistent };
    let mut browser = admin.browse(&setup.queue, Prefetch { ahead: 1, total: Some(1) }).await?;
    if browser.next_within(Duration::ZERO).await?.is_some_and(|first| Mark::of(&first.message).is_none()) {
        return Err(foreign(&setup.queue));
    }
    drop(browser);
    let depth_before = depth(admin, &setup.queue).await?;

    process::raise_file_limit();
    let mut clients = Vec::new();
    for _ in 0..producers + consumers {
        clients.push(arguments.target.connect().await?);
    }
    let (putting, getting) = clients.split_at(producers.into());
    let load = Load::new(plan);
    let goal = load.plan.count.unwrap_or(depth_before);
    let result = tokio::select! {
        result = load.run(putting, getting) => result,
        failure = watch(&load, goal) => failure,
    };
    let closing = join_all(clients.into_iter().map(Client::close));
    let _ = tokio::time::timeout(Duration::from_secs(5), closing).await;
    result?;
    let depth_after = depth(admin, &setup.queue).await?;
    Ok(Report::new(setup, &load.counts.borrow(), depth_before, depth_after))
}

/// Shows progress on a terminal. One Ctrl-C ends the run early, and a second abandons it.
async fn watch(load: &Load, goal: u64) -> Result<(), Failure> {
    const STEPS: u64 = 1000;
    let mut interrupts = Interrupts::catch()?;
    let style = ProgressStyle::with_template("{bar:40} {elapsed} {msg}").map_err(Failure::new)?;
    let bar = ProgressBar::new(STEPS).with_style(style);
    loop {
        let (put, got) = (load.counts.borrow().put.messages, load.counts.borrow().got.messages);
        let done = match load.plan.duration {
            Some(duration) => load.elapsed().div_duration_f64(duration),
            None => put.max(got) as f64 / goal as f64,
        };
        bar.set_message(format!("put {put}, got {got}"));
        bar.set_position((done.min(1.0) * STEPS as f64) as u64);
        if tokio::time::timeout(Duration::from_millis(200), interrupts.next()).await.is_ok() && load.cut_short() {
            return Err(Failure::new("the benchmark was interrupted"));
        }
    }
}

/// Defines `queue` with room for any backlog, unless it exists.
async fn define(admin: &Client, queue: &Name) -> Result<(), Refusal> {
    let attributes = Attributes::from([
        ("DESCR".into(), Value::Text("Made by keelmq bench".into())),
        ("MAXDEPTH".into(), Value::Number(DEEPEST)),
        ("MAXMSGL".into(), Value::Number(MAX_BODY_LENGTH as i64)),
    ]);
    let (kind, name) = (ObjectType::LocalQueue, queue.into());
    match admin.administer(Alteration::Define { kind, name, like: None, replace: false, attributes }).await {
        Err(refusal) if refusal.reason == Reason::OBJECT_ALREADY_EXISTS => Ok(()),
        outcome => outcome,
    }
}

async fn depth(admin: &Client, queue: &Name) -> Result<u64, Refusal> {
    let shown = admin.display(ObjectType::LocalQueue, Pattern::Exact(queue.into())).await?;
    match shown.first().and_then(|shown| shown.attributes.get("CURDEPTH")) {
        Some(Value::Number(depth)) => Ok(depth.unsigned_abs()),
        _ => Err(Refusal::unknown_queue(queue.as_str())),
    }
}

fn foreign(queue: &Name) -> Failure {
    Failure(format!(
        "{queue} holds a message that the benchmark did not put, and it stays there; choose another --queue"
    ))
}
