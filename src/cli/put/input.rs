//! Where a put's messages come from.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::{Path, PathBuf},
    thread,
};

use keelmq_client::{Format, Message, Reason, Refusal, check_message};
use keelmq_model::message::MAX_BODY_LENGTH;
use keelmq_mqsc::Decoder;
use tokio::sync::mpsc;

use crate::{failure::Failure, json::Line};

/// Enough for the longest body with every character escaped.
const MAX_JSON_LENGTH: usize = 256 << 20;
const READ_LENGTH: usize = 64 << 10;

/// Messages that were read together, each with the number of its line or file.
pub type Batch = Vec<(u64, Message)>;

#[derive(Debug)]
pub enum Input {
    Text(Vec<u8>),
    Lines,
    Files(Vec<PathBuf>),
    Json(PathBuf),
}

/// Makes messages, and hands them on.
struct Reader {
    template: Message,
    format: Option<Format>,
    sender: mpsc::Sender<Result<Batch, Failure>>,
}

impl Input {
    /// Reads on a thread of its own, because a read of standard input cannot be called off.
    pub fn read(self, template: Message, format: Option<Format>) -> mpsc::Receiver<Result<Batch, Failure>> {
        let (sender, receiver) = mpsc::channel(1);
        let reader = Reader { template, format, sender };
        thread::spawn(move || {
            let ended = match self {
                Self::Text(text) => reader.send(vec![(1, reader.message(text))]),
                Self::Lines => reader.lines(),
                Self::Files(paths) => paths.iter().zip(1..).try_for_each(|(path, number)| reader.file(path, number)),
                Self::Json(path) => reader.json(&path),
            };
            let _ = reader.sender.blocking_send(ended.map(|()| Vec::new()));
        });
        receiver
    }
}

impl Reader {
    fn send(&self, batch: Batch) -> Result<(), Failure> {
        self.sender.blocking_send(Ok(batch)).map_err(Failure::new)
    }

    fn message(&self, body: Vec<u8>) -> Message {
        let natural = || if str::from_utf8(&body).is_ok() { Format::Text } else { Format::Bytes };
        let mut message = self.template.clone();
        message.descriptor.format = self.format.unwrap_or_else(natural);
        Message { body: body.into(), ..message }
    }

    fn lines(&self) -> Result<(), Failure> {
        let (mut input, mut numbers) = (BufReader::with_capacity(READ_LENGTH, io::stdin()), 1..);
        while let Some(lines) = read_lines(&mut input, MAX_BODY_LENGTH)? {
            self.send(
                lines.into_iter().zip(&mut numbers).map(|(line, number)| (number, self.message(line))).collect(),
            )?;
        }
        Ok(())
    }

    fn file(&self, path: &Path, number: u64) -> Result<(), Failure> {
        let mut body = Vec::new();
        open(path)?.take(MAX_BODY_LENGTH as u64 + 1).read_to_end(&mut body).map_err(|error| unreadable(path, error))?;
        if body.len() > MAX_BODY_LENGTH {
            let detail =
                format!("{} is longer than the {MAX_BODY_LENGTH} bytes that any message may have", label(path));
            return Err(Refusal::new(Reason::MSG_TOO_BIG_FOR_Q_MGR, detail).into());
        }
        self.send(vec![(number, self.message(body))])
    }

    fn json(&self, path: &Path) -> Result<(), Failure> {
        let mut input = BufReader::with_capacity(READ_LENGTH, open(path)?);
        let mut decoder = Decoder::new(MAX_JSON_LENGTH);
        loop {
            let (bytes, mut lines) = (input.fill_buf().map_err(|error| unreadable(path, error))?, Vec::new());
            let length = bytes.len();
            let decoded = if length == 0 { decoder.finish(&mut lines) } else { decoder.feed(bytes, &mut lines) };
            input.consume(length);
            let mut batch = Vec::new();
            let parsed = lines.iter().filter(|line| !line.text.trim().is_empty()).try_for_each(|line| {
                let message = match line.guessed_from {
                    Some(_) => Err("it is neither UTF-8 nor UTF-16 text; save the file as UTF-8".into()),
                    None => Line::parse(&line.text).and_then(|line| line.into_message(&self.template, self.format)),
                };
                // Checking here stops at the bad line, where the pipeline would store some of those behind it.
                let message = message.and_then(|message| {
                    message
                        .check()
                        .and_then(|()| check_message(&message))
                        .map(|()| message)
                        .map_err(|why| why.to_string())
                });
                let mistake = |cause| Failure(format!("{}, line {}: {cause}", label(path), line.number));
                message.map(|message| batch.push((line.number as u64, message))).map_err(mistake)
            });
            self.send(batch)?;
            parsed?;
            decoded.map_err(|error| Failure(format!("{}: {error}", label(path))))?;
            if length == 0 {
                return Ok(());
            }
        }
    }
}

fn open(path: &Path) -> Result<Box<dyn Read>, Failure> {
    Ok(match path == Path::new("-") {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path).map_err(|error| unreadable(path, error))?),
    })
}

fn label(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

fn unreadable(path: &Path, error: io::Error) -> Failure {
    Failure(format!("cannot read {}: {error}", label(path)))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_over_the_limit_is_refused_after_those_before_it() {
        let mut input = BufReader::with_capacity(4, &b"a\n1234\n12345\n"[..]);
        assert_eq!(read_lines(&mut input, 4), Ok(Some(vec![b"a".to_vec()])));
        assert_eq!(read_lines(&mut input, 4), Ok(Some(vec![b"1234".to_vec()])));
        assert!(read_lines(&mut input, 4).unwrap_err().0.starts_with("MQRC_MSG_TOO_BIG_FOR_Q_MGR (2031)"));
    }
}
