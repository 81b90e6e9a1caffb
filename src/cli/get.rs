//! `keelmq get` and `keelmq browse`.

use std::{
    io::{self, BufWriter, Write},
    process::ExitCode,
    time::Duration,
};

use keelmq_client::{Consumer, Delivery, Prefetch};
use keelmq_model::{Name, Reason};

use crate::{
    failure::{Failure, unprintable},
    target::Target,
};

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
    #[command(flatten)]
    target: Target,
}

impl Arguments {
    fn prefetch(&self) -> Prefetch {
        Prefetch { total: self.count, ..Prefetch::default() }
    }
}

pub async fn get(arguments: Arguments) -> Result<ExitCode, Failure> {
    let client = arguments.target.connect().await?;
    let mut consumer = client.consume(&arguments.queue, arguments.prefetch()).await?;
    let result = print_and_remove(&mut consumer, arguments.wait).await;
    client.close().await;
    result.map(|()| ExitCode::SUCCESS)
}

pub async fn browse(arguments: Arguments) -> Result<ExitCode, Failure> {
    let client = arguments.target.connect().await?;
    let mut browser = client.browse(&arguments.queue, arguments.prefetch()).await?;
    while let Some(batch) = next_batch(&mut browser, arguments.wait).await? {
        match print(batch).await {
            // A reader such as `head` has seen enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => break,
            printed => printed.map_err(unprintable)?,
        }
    }
    Ok(ExitCode::SUCCESS)
}

async fn print_and_remove(consumer: &mut Consumer, wait: Duration) -> Result<(), Failure> {
    while let Some(batch) = next_batch(consumer, wait).await? {
        let keys: Vec<_> = batch.iter().map(|delivery| delivery.key).collect();
        let count = keys.len();
        print(batch).await.map_err(|error| unprintable(error).and("What was not written is still on the queue."))?;
        consumer.remove(keys).await.await.map_err(|refusal| {
            let fate = if refusal.reason == Reason::CALL_INTERRUPTED { "may not have been" } else { "were not" };
            Failure::from(refusal).and(format_args!("Of the messages printed, the last {count} {fate} removed."))
        })?;
    }
    Ok(())
}

/// The next message and all that were fetched with it, so that they share a write and a flush of the log.
async fn next_batch(consumer: &mut Consumer, wait: Duration) -> Result<Option<Vec<Delivery>>, Failure> {
    let first = consumer.next_within(wait).await?;
    Ok(first.map(|first| [first].into_iter().chain(std::iter::from_fn(|| consumer.try_next())).collect()))
}

/// On another thread, so that the connection stays alive however slow the reader is.
async fn print(batch: Vec<Delivery>) -> io::Result<()> {
    let write = move || {
        let mut output = BufWriter::with_capacity(64 << 10, io::stdout().lock());
        for delivery in batch {
            output.write_all(&delivery.message.body)?;
            output.write_all(b"\n")?;
        }
        output.flush()
    };
    tokio::task::spawn_blocking(write).await?
}
