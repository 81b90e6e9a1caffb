//! Frames, values and requests as short text.

use keelmq_model::{
    MessageKey,
    operation::{Change, Claim, Request},
};

use crate::amqp::{
    decode::{Fields, Reader, Value},
    descriptor::{self, code::*},
    performative::Frame,
};

const NAMES: &str = "open begin attach flow transfer disposition detach end close error accepted rejected released \
    modified source target sasl-mechanisms sasl-challenge sasl-outcome header properties coordinator declared \
    transactional-state";

/// Every header and frame in `output`, which must be well-formed. A channel other than 0 is shown in front.
pub fn frames(mut output: &[u8]) -> Vec<String> {
    let mut frames = Vec::new();
    while !output.is_empty() {
        if let [b'A', b'M', b'Q', b'P', protocol, 1, 0, 0, rest @ ..] = output {
            frames.push(format!("AMQP {protocol}"));
            output = rest;
            continue;
        }
        let frame = Frame::read(output).unwrap().expect("a frame is cut short");
        let channel = if frame.channel == 0 { String::new() } else { format!("{}:", frame.channel) };
        frames.push(if frame.body.is_empty() { "heartbeat".into() } else { channel + &values(frame.body) });
        output = &output[frame.size..];
    }
    frames
}

/// A piece of a message need not be whole values, and what is left of it is shown by its length.
pub fn values(bytes: &[u8]) -> String {
    let (mut reader, mut shown) = (Reader::new(bytes), Vec::new());
    while let rest @ [_, ..] = reader.rest() {
        let Some(next) = reader.value().ok().filter(|next| next.code == DESCRIBED) else {
            shown.push(format!("+{}", rest.len()));
            break;
        };
        shown.push(value(next));
    }
    shown.join(" ")
}

fn value(value: Value) -> String {
    match value.code {
        NULL => "-".into(),
        TRUE | FALSE => value.boolean().unwrap().to_string(),
        DESCRIBED => {
            let (code, inner) = value.described().unwrap();
            let named = |name: &&str| descriptor::by_name(format!("amqp:{name}:list").as_bytes()) == code;
            let name = NAMES.split(' ').find(named).map_or_else(|| format!("{:x}:", code.unwrap_or(0)), String::from);
            name + &self::value(inner)
        }
        LIST_0 | LIST_8 | LIST => format!("({})", items(value.list().unwrap())),
        MAP_8 | MAP => format!("{{{}}}", items(value.map().unwrap())),
        INT => i32::from_be_bytes(value.content.try_into().unwrap()).to_string(),
        TIMESTAMP => format!("@{}", value.timestamp().unwrap()),
        STRING_8 | STRING | SYMBOL_8 | SYMBOL => format!("'{}'", value.text().unwrap()),
        _ => match value.number::<u64>() {
            Ok(number) => number.to_string(),
            Err(_) if value.content.len() > 100 => format!("<{} bytes>", value.content.len()),
            Err(_) => format!("<{}>", value.content.escape_ascii().to_string().replace("\\x00", ".")),
        },
    }
}

fn items(mut fields: Fields) -> String {
    let mut shown = Vec::new();
    while !fields.is_empty() {
        shown.push(fields.value().map_or_else(|| "-".into(), value));
    }
    shown.join(" ")
}

pub fn request(request: &Request) -> String {
    let list = |keys: &[MessageKey]| format!("{:?}", keys.iter().map(|key| key.0).collect::<Vec<_>>());
    match request {
        Request::Change { change: Change::Put { queue, parts: 0, message, unit }, .. } => {
            let body = message.body[..message.body.len().min(40)].escape_ascii();
            format!("put {queue} {body}{}", if unit.is_some() { " in a unit" } else { "" })
        }
        Request::Change { change: Change::Put { queue, parts, .. }, .. } => format!("put {queue} after {parts} parts"),
        Request::Change { change: Change::Stage { index, .. }, .. } => format!("stage {index}"),
        Request::Change { change: Change::Remove { queue, keys }, .. } => format!("remove {queue} {}", list(keys)),
        Request::Change { change: Change::Enlist { queue, keys, .. }, .. } => format!("enlist {queue} {}", list(keys)),
        Request::Change { change: Change::Commit { count, .. }, .. } => format!("commit {count}"),
        Request::Change { change: Change::Reject { queue, keys }, .. } => format!("reject {queue} {}", list(keys)),
        Request::Change { change: Change::BackOut { .. }, .. } => "back out".into(),
        Request::Change { change: Change::Create { model, queue }, .. } => format!("create {queue} from {model}"),
        Request::Change { change: Change::Discard { queue, purge }, .. } => format!("discard {queue} {purge}"),
        Request::Change { change: Change::Acknowledge { queue, removed, backed_out }, stamp } => {
            assert_eq!(stamp.id.conversation, super::ACKNOWLEDGEMENTS);
            format!("acknowledge {queue} {} {}", list(removed), list(backed_out))
        }
        Request::Change { change, .. } => format!("{change:?}"),
        Request::Inquire { inquiry, .. } => format!("{inquiry:?}").to_lowercase(),
        Request::Attach { terms, .. } => format!("attach {} {:?}", terms.queue, terms.mode),
        Request::Credit { limit, .. } => format!("credit {limit}"),
        Request::Drain { .. } => "drain".into(),
        Request::Release { keys, seen, .. } => format!("release {}{}", list(keys), if *seen { " seen" } else { "" }),
        Request::Bar { keys, .. } => format!("bar {}", list(keys)),
        Request::Detach { .. } => "detach".into(),
        Request::Claim(Claim::Output(queue, _)) => format!("claim {queue}"),
        Request::Unclaim(Claim::Output(queue, _)) => format!("unclaim {queue}"),
        other => format!("{other:?}"),
    }
}
