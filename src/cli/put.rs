//! `keelmq put`.

use std::{
    ffi::OsString,
    io::{self, BufRead, BufReader, Read},
    ops::RangeInclusive,
    os::unix::ffi::OsStringExt,
    process::ExitCode,
    thread,
    time::Duration,
};

use keelmq_client::{Client, Confirmation};
use keelmq_model::{Descriptor, Format, Message, Name, Outcome, Reason, Refusal, message::MAX_BODY_LENGTH};
use tokio::sync::mpsc;

use crate::{failure::Failure, target::Target};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The queue's name, which is case-sensitive
    queue: Name,
    /// The message. Without it, each line of standard input is one
    #[arg(allow_negative_numbers = true)]
    text: Option<OsString>,
    /// From 0 to 9; higher ones are delivered first [default: the queue's DEFPRTY]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(0..=9))]
    priority: Option<u8>,
    /// How long a message may wait on the queue, such as 500ms or 2h [default: for ever]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    expiry: Option<Duration>,
    #[command(flatten)]
    target: Target,
}

impl Arguments {
    fn message(&self, body: Vec<u8>) -> Message {
        let descriptor = Descriptor {
            priority: self.priority,
            persistent: Some(true),
            lifetime_ms: self.expiry.map(|expiry| expiry.as_millis().try_into().unwrap_or(u64::MAX)),
            format: if str::from_utf8(&body).is_ok() { Format::Text } else { Format::Bytes },
            ..Descriptor::default()
        };
        Message { descriptor, ..Message::bytes(body) }
    }
}

pub async fn run(mut arguments: Arguments) -> Result<ExitCode, Failure> {
    let client = arguments.target.connect().await?;
    // Asking first turns a missing quorum into a refusal that is certain.
    client.look_up(&arguments.queue).await?;
    match arguments.text.take() {
        Some(text) => client.put(&arguments.queue, arguments.message(text.into_vec())).await.await?,
        None => put_lines(&client, &arguments).await?,
    }
    client.close().await;
    Ok(ExitCode::SUCCESS)
}

async fn put_lines(client: &Client, arguments: &Arguments) -> Result<(), Failure> {
    let (sent, mut confirmations) = mpsc::unbounded_channel::<Confirmation>();
    let mut send = Some(Box::pin(async move {
        let mut input = read_in_background();
        while let Some(lines) = input.recv().await {
            for line in lines? {
                let _ = sent.send(client.put(&arguments.queue, arguments.message(line)).await);
            }
        }
        Ok(())
    }));
    let (mut tally, mut failure, mut oldest) = (Tally::default(), None, None);
    loop {
        tokio::select! {
            biased;
            outcome = async { oldest.as_mut().expect("guarded").await }, if oldest.is_some() => {
                oldest = None;
                tally.add(&outcome);
                // Nothing more is sent, but what is on its way must still be accounted for.
                if let Err(refusal) = outcome && tally.refusals == 1 {
                    (send, failure) = (None, Some(Failure::from(refusal)));
                }
            }
            next = confirmations.recv(), if oldest.is_none() => match next {
                Some(_) => oldest = next,
                None => break,
            },
            ended = async { send.as_mut().expect("guarded").await }, if send.is_some() => {
                (send, failure) = (None, ended.err());
            }
        }
    }
    failure.map_or(Ok(()), |failure| Err(failure.and(tally.describe())))
}

/// A thread of its own, because a read of standard input cannot be called off.
fn read_in_background() -> mpsc::Receiver<Result<Vec<Vec<u8>>, Failure>> {
    let (sender, receiver) = mpsc::channel(1);
    thread::spawn(move || {
        let mut input = BufReader::with_capacity(64 << 10, io::stdin());
        while let Some(lines) = read_lines(&mut input, MAX_BODY_LENGTH).transpose() {
            let failed = lines.is_err();
            if sender.blocking_send(lines).is_err() || failed {
                return;
            }
        }
    });
    receiver
}

/// Waits for one line, and takes any more that have arrived. Only `\n` is special.
fn read_lines(input: &mut BufReader<impl Read>, limit: usize) -> Result<Option<Vec<Vec<u8>>>, Failure> {
    let mut lines = Vec::new();
    while lines.is_empty() || input.buffer().contains(&b'\n') {
        let mut line = Vec::new();
        let read = input.take(limit as u64 + 1).read_until(b'\n', &mut line);
        if read.map_err(|error| Failure(format!("cannot read standard input: {error}")))? == 0 {
            return Ok(None);
        }
        line.pop_if(|last| *last == b'\n');
        if line.len() > limit {
            let detail = format!("a line is longer than the {limit} bytes that any message may have");
            return Err(Refusal::new(Reason::MSG_TOO_BIG_FOR_Q_MGR, detail).into());
        }
        lines.push(line);
    }
    Ok(Some(lines))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fate {
    Stored,
    Unknown,
    NotStored,
}

/// What became of each line, as runs of line numbers.
#[derive(Debug, Default)]
struct Tally {
    runs: Vec<(Fate, RangeInclusive<u64>)>,
    refusals: u64,
}

impl Tally {
    fn add(&mut self, outcome: &Outcome) {
        self.refusals += u64::from(outcome.is_err());
        let fate = match outcome {
            Ok(()) => Fate::Stored,
            Err(refusal) if refusal.reason == Reason::CALL_INTERRUPTED => Fate::Unknown,
            Err(_) => Fate::NotStored,
        };
        let line = self.runs.last().map_or(1, |(_, lines)| lines.end() + 1);
        match self.runs.last_mut() {
            Some((last, lines)) if *last == fate => *lines = *lines.start()..=line,
            _ => self.runs.push((fate, line..=line)),
        }
    }

    fn describe(mut self) -> String {
        // The lines that were never sent join the last run of those refused.
        self.runs.pop_if(|(fate, _)| *fate == Fate::NotStored);
        let rest = self.runs.last().map_or(1, |(_, lines)| lines.end() + 1);
        let list = |wanted: Fate| -> Vec<String> {
            let runs = self.runs.iter().filter(|(fate, _)| *fate == wanted);
            runs.map(|(_, lines)| match lines.start() == lines.end() {
                true => lines.start().to_string(),
                false => format!("{}-{}", lines.start(), lines.end()),
            })
            .collect()
        };
        let (stored, unknown, mut lost) = (list(Fate::Stored), list(Fate::Unknown), list(Fate::NotStored));
        lost.push(format!("{rest} onwards"));
        let mut text = format!("Lines stored: {}", if stored.is_empty() { "none".into() } else { stored.join(", ") });
        if !unknown.is_empty() {
            text += &format!("\nLines that may have been stored: {}", unknown.join(", "));
        }
        text + &format!("\nLines not stored: {}", lost.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn describe(fates: &str) -> String {
        let mut tally = Tally::default();
        for fate in fates.chars() {
            tally.add(&match fate {
                '+' => Ok(()),
                '?' => Err(Refusal::new(Reason::CALL_INTERRUPTED, "")),
                _ => Err(Refusal::new(Reason::Q_FULL, "")),
            });
        }
        tally.describe()
    }

    #[test]
    fn every_line_is_accounted_for() {
        assert_eq!(describe("--"), "Lines stored: none\nLines not stored: 1 onwards");
        assert_eq!(describe("+++--"), "Lines stored: 1-3\nLines not stored: 4 onwards");
        assert_eq!(
            describe("+-++??"),
            "Lines stored: 1, 3-4\nLines that may have been stored: 5-6\nLines not stored: 2, 7 onwards"
        );
    }

    #[test]
    fn a_line_over_the_limit_is_refused_after_those_before_it() {
        let mut input = BufReader::with_capacity(4, &b"a\n1234\n12345\n"[..]);
        assert_eq!(read_lines(&mut input, 4), Ok(Some(vec![b"a".to_vec()])));
        assert_eq!(read_lines(&mut input, 4), Ok(Some(vec![b"1234".to_vec()])));
        assert!(read_lines(&mut input, 4).unwrap_err().0.starts_with("MQRC_MSG_TOO_BIG_FOR_Q_MGR (2031)"));
    }
}
