//! `keelmq put`.

mod fields;
mod input;
mod tally;

use std::{ffi::OsString, os::unix::ffi::OsStringExt, path::PathBuf, process::ExitCode};

use keelmq_client::{Client, Confirmation, Message, Name, Refusal};
use keelmq_model::admin::{ObjectType, Pattern, Value};
use tokio::sync::mpsc;

use self::{fields::Fields, input::Input, tally::Tally};
use crate::{
    failure::{Failure, print, remark},
    json::IdText,
    target::Target,
};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The queue's name, which is case-sensitive
    queue: Name,
    /// The message. Without it, each line of standard input is one
    #[arg(allow_negative_numbers = true, conflicts_with_all = ["file", "json"])]
    text: Option<OsString>,
    /// Put each of these files as one message; - is all of standard input
    #[arg(long, value_name = "FILE", num_args = 1..)]
    file: Vec<PathBuf>,
    /// Read whole messages as JSON lines, as `get --json` writes them, from standard input or one --file
    #[arg(long)]
    json: bool,
    /// Print the id of each message once it is stored
    #[arg(long)]
    print_ids: bool,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    fields: Fields,
}

impl Arguments {
    /// The input, and what its messages are called in an account of a failure.
    fn input(&self) -> Result<(Input, Option<&'static str>), Failure> {
        Ok(match (&self.text, &self.file[..], self.json) {
            (Some(text), ..) => (Input::Text(text.clone().into_vec()), None),
            (_, [], false) => (Input::Lines, Some("Lines")),
            (_, files, false) => (Input::Files(files.into()), (files.len() > 1).then_some("Files")),
            (_, [], true) => (Input::Json("-".into()), Some("Lines")),
            (_, [file], true) => (Input::Json(file.clone()), Some("Lines")),
            _ => return Err(Failure::new("--json reads one file; join several with cat")),
        })
    }
}

pub async fn run(arguments: Arguments) -> Result<ExitCode, Failure> {
    let (input, things) = arguments.input()?;
    arguments.fields.template().check().or_else(|refusal| if arguments.json { Ok(()) } else { Err(refusal) })?;
    let client = arguments.target.connect().await?;
    // Asking first turns a missing quorum into a refusal that is certain.
    let opened = client.look_up(&arguments.queue).await?;
    if arguments.json {
        warn_of_duplicates(&client, &opened.base).await?;
    }
    let mut tally = Tally::default();
    let result = put_all(&client, &arguments, input, &mut tally).await;
    result.map_err(|failure| match things {
        Some(things) => failure.and(tally.describe(things)),
        None => failure,
    })?;
    client.close().await;
    Ok(ExitCode::SUCCESS)
}

/// Messages that are reloaded bring their ids with them.
async fn warn_of_duplicates(client: &Client, queue: &Name) -> Result<(), Refusal> {
    let shown = client.display(ObjectType::LocalQueue, Pattern::Exact(queue.into())).await?;
    if let Some(Value::Number(seconds @ 1..)) = shown.first().and_then(|shown| shown.attributes.get("DEDUPINT")) {
        remark(format_args!(
            "Warning: {queue} has DEDUPINT({seconds}), so a line whose message_id it has stored within that many \
             seconds is not stored again."
        ));
    }
    Ok(())
}

async fn put_all(client: &Client, arguments: &Arguments, input: Input, tally: &mut Tally) -> Result<(), Failure> {
    let (sent, mut confirmations) = mpsc::unbounded_channel();
    let mut send = Some(Box::pin(send_all(client, arguments, input, sent)));
    let (mut failure, mut oldest) = (None, None::<(u64, Confirmation)>);
    loop {
        tokio::select! {
            biased;
            outcome = async { (&mut oldest.as_mut().expect("guarded").1).await }, if oldest.is_some() => {
                let (number, confirmation) = oldest.take().expect("guarded");
                tally.add(number, &outcome);
                // Nothing more is sent after a failure, but what is on its way must still be accounted for.
                match (outcome, confirmation.message_id()) {
                    (Err(refusal), _) if tally.refusals == 1 => (send, failure) = (None, Some(refusal.into())),
                    (Ok(()), Some(id)) if arguments.print_ids => {
                        if let Err(unprintable) = print(IdText(id)) {
                            (send, failure) = (None, failure.or(Some(unprintable)));
                        }
                    }
                    _ => {}
                }
            }
            next = confirmations.recv(), if oldest.is_none() => match next {
                Some(_) => oldest = next,
                None => return failure.map_or(Ok(()), Err),
            },
            ended = async { send.as_mut().expect("guarded").await }, if send.is_some() => {
                (send, failure) = (None, ended.err());
            }
        }
    }
}

async fn send_all(
    client: &Client,
    Arguments { queue, fields, .. }: &Arguments,
    input: Input,
    sent: mpsc::UnboundedSender<(u64, Confirmation)>,
) -> Result<(), Failure> {
    let mut earlier = 0u32;
    let mut put = async |(number, mut message): (u64, Message), is_last| {
        fields.finish(&mut message.descriptor, earlier, is_last);
        earlier = earlier.saturating_add(1);
        let _ = sent.send((number, client.put(queue, message).await));
    };
    let (mut batches, mut kept) = (input.read(fields.template(), fields.format()), None);
    while let Some(batch) = batches.recv().await {
        for next in batch? {
            if let Some(due) = if fields.flags_the_last() { kept.replace(next) } else { Some(next) } {
                put(due, false).await;
            }
        }
    }
    if let Some(last) = kept {
        put(last, true).await;
    }
    Ok(())
}
