//! `keelmq get` and `keelmq browse`.

mod output;

use std::{io, process::ExitCode, time::Duration};

use keelmq_client::{Consumer, GetOptions, Grouping, Name, Prefetch, Reason, Selection, Sharing, Whole};
use keelmq_model::operation::MAX_KEYS;

use self::output::Output;
use crate::{failure::Failure, json::IdText, target::Target};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The queue's name, which is case-sensitive
    queue: Name,
    /// End after this many messages
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// End once the queue has had no message for this long, such as 500ms or 5s
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = humantime::parse_duration)]
    wait: Duration,
    /// Join segments into their messages
    #[arg(long)]
    join: bool,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    output: output::Arguments,
    /// Only messages whose properties meet this condition, such as "colour = 'red' AND count > 2"
    #[arg(long, value_name = "CONDITION", help_heading = WHICH, allow_hyphen_values = true)]
    selector: Option<String>,
    /// Only those with this message id, as text or 48 hexadecimal digits
    #[arg(long, value_name = "ID", help_heading = WHICH)]
    message_id: Option<IdText>,
    /// Only those with this correlation id
    #[arg(long, value_name = "ID", help_heading = WHICH)]
    correlation_id: Option<IdText>,
    /// Only those of this group
    #[arg(long, value_name = "ID", help_heading = WHICH)]
    group: Option<IdText>,
}

const WHICH: &str = "Which messages";

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum GroupingWord {
    /// Whatever has arrived
    AsArrived,
    /// One group at a time, in order
    Logical,
    /// The same, once all of a message's segments have arrived
    WholeMessages,
    /// The same, once all of the group has arrived
    WholeGroups,
}

#[derive(Debug, clap::Args)]
pub struct Getting {
    /// Have the queue to itself, or fail
    #[arg(long)]
    exclusive: bool,
    /// Wait in line, for as long as it takes, to have the queue to itself
    #[arg(long, conflicts_with = "exclusive")]
    standby: bool,
    /// How to take groups [default: as-arrived, or whole-messages with --join]
    #[arg(long, value_name = "HOW", help_heading = WHICH)]
    grouping: Option<GroupingWord>,
    #[command(flatten)]
    common: Arguments,
}

impl Arguments {
    fn options(&self) -> GetOptions {
        let [message_id, correlation_id, group_id] =
            [self.message_id, self.correlation_id, self.group].map(|id| id.map(|id| id.0));
        let selector = self.selector.clone();
        let selection = Selection { message_id, correlation_id, group_id, selector, ..Selection::default() };
        // A prefetch counts segments, and `count` does not.
        let prefetch = Prefetch { total: self.count.filter(|_| !self.join), ..Prefetch::default() };
        GetOptions { selection, prefetch, ..GetOptions::any() }
    }

    fn unwritable(&self, error: io::Error) -> Failure {
        Failure(format!("cannot write to {}: {error}", self.output.label()))
    }

    /// The next message and all that were fetched with it, so that they share a write and a flush of the log.
    async fn next_batch(&self, consumer: &mut Consumer, taken: &mut u64) -> Result<Option<Vec<Whole>>, Failure> {
        if self.count == Some(*taken) {
            return Ok(None);
        }
        let batch: Option<Vec<Whole>> = if self.join {
            consumer.next_whole_within(self.wait).await?.map(|whole| vec![whole])
        } else {
            let first = consumer.next_within(self.wait).await?;
            let rest = std::iter::from_fn(|| consumer.try_next());
            first.map(|first| [first].into_iter().chain(rest).take(MAX_KEYS).map(Whole::from).collect())
        };
        *taken += batch.as_ref().map_or(0, Vec::len) as u64;
        Ok(batch)
    }
}

impl Getting {
    fn options(&self) -> GetOptions {
        let sharing = match self {
            Self { exclusive: true, .. } => Sharing::Exclusive,
            Self { standby: true, .. } => Sharing::Standby,
            _ => Sharing::AsQueue,
        };
        GetOptions { sharing, ..self.common.options() }.grouping(match self.grouping {
            None if self.common.join => Grouping::WholeMessages,
            None | Some(GroupingWord::AsArrived) => Grouping::AsArrived,
            Some(GroupingWord::Logical) => Grouping::Logical,
            Some(GroupingWord::WholeMessages) => Grouping::WholeMessages,
            Some(GroupingWord::WholeGroups) => Grouping::WholeGroups,
        })
    }
}

pub async fn get(getting: Getting) -> Result<ExitCode, Failure> {
    let arguments = &getting.common;
    let output = arguments.output.open().map_err(|error| arguments.unwritable(error))?;
    let client = arguments.target.connect().await?;
    let mut consumer = client.consume(&arguments.queue, getting.options()).await?;
    consumer.activated().await?;
    let result = write_and_remove(arguments, &mut consumer, output).await;
    client.close().await;
    result.map(|()| ExitCode::SUCCESS)
}

pub async fn browse(arguments: Arguments) -> Result<ExitCode, Failure> {
    let mut output = arguments.output.open().map_err(|error| arguments.unwritable(error))?;
    let client = arguments.target.connect().await?;
    let (mut browser, mut taken) = (client.browse(&arguments.queue, arguments.options()).await?, 0);
    while let Some(batch) = arguments.next_batch(&mut browser, &mut taken).await? {
        output = match write(output, batch).await {
            // A reader such as `head` has seen enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
            written => written.map_err(|error| arguments.unwritable(error))?,
        };
    }
    Ok(ExitCode::SUCCESS)
}

async fn write_and_remove(arguments: &Arguments, consumer: &mut Consumer, mut output: Output) -> Result<(), Failure> {
    let mut taken = 0;
    while let Some(batch) = arguments.next_batch(consumer, &mut taken).await? {
        let (count, keys) = (batch.len(), batch.iter().flat_map(|whole| &whole.keys).copied().collect());
        let unwritten = |error| arguments.unwritable(error).and("What was not written is still on the queue.");
        output = write(output, batch).await.map_err(unwritten)?;
        consumer.remove(keys).await.await.map_err(|refusal| {
            let fate = if refusal.reason == Reason::CALL_INTERRUPTED { "may not have been" } else { "were not" };
            Failure::from(refusal).and(format_args!("Of the messages printed, the last {count} {fate} removed."))
        })?;
    }
    Ok(())
}

/// On another thread, so that the connection stays alive however slow the reader is.
async fn write(mut output: Output, batch: Vec<Whole>) -> io::Result<Output> {
    tokio::task::spawn_blocking(move || output.write(&batch).map(|()| output)).await?
}
