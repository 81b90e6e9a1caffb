//! Making groups and segments, and joining segments again.

use std::{collections::BTreeMap, num::NonZeroUsize};

use bytes::BytesMut;
use keelmq_model::{
    Message, MessageKey, Outcome, Reason, Refusal,
    message::{Id, Membership, Segment},
    operation::Delivery,
};

/// The most bytes of segments that a consumer keeps while their messages are incomplete.
pub const MAX_JOINING_BYTES: usize = 1 << 30;

/// Numbers `messages` as the whole of the group `id`.
pub fn as_group(id: Id, messages: impl IntoIterator<Item = Message>) -> impl Iterator<Item = Message> {
    let (mut messages, mut sequence) = (messages.into_iter().peekable(), 0);
    std::iter::from_fn(move || {
        let mut message = messages.next()?;
        sequence += 1;
        message.descriptor.group = Some(Membership { id, sequence, is_last: messages.peek().is_none(), segment: None });
        Some(message)
    })
}

/// Cuts `message` into segments of at most `length` bytes. Unless it is in a group already, it becomes the group `id`.
pub fn as_segments(id: Id, mut message: Message, length: NonZeroUsize) -> impl Iterator<Item = Message> {
    let member = message.descriptor.group.unwrap_or(Membership { id, sequence: 1, is_last: true, segment: None });
    let body = std::mem::take(&mut message.body);
    (0..body.len().max(1)).step_by(length.get()).map(move |offset| {
        let end = body.len().min(offset.saturating_add(length.get()));
        let mut piece = Message { body: body.slice(offset..end), ..message.clone() };
        let segment = Some(Segment { offset: offset as u32, is_last: end == body.len() });
        piece.descriptor.group = Some(Membership { segment, ..member });
        // A queue with DEDUPINT would take the later segments for repeats.
        piece.descriptor.message_id.take_if(|_| offset > 0);
        piece
    })
}

/// A message, joined if it came in segments.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Whole {
    /// Its segments, in order. Settle them together.
    pub keys: Vec<MessageKey>,
    /// The highest of any segment.
    pub backout_count: u32,
    pub redelivered: bool,
    /// With the descriptor and properties of the first segment.
    pub message: Message,
}

impl From<Delivery> for Whole {
    fn from(Delivery { key, backout_count, redelivered, message, .. }: Delivery) -> Self {
        Self { keys: vec![key], backout_count, redelivered, message }
    }
}

/// The segments of one message that have come so far.
#[derive(Debug, Default)]
struct Pieces {
    /// By offset, and whether more follow.
    waiting: BTreeMap<(u32, MessageKey), (Delivery, bool)>,
    /// Those that follow on from the start, and their length.
    joined: Vec<Delivery>,
    length: usize,
}

#[derive(Debug, Default)]
pub struct Joiner {
    /// By group and sequence number.
    messages: BTreeMap<(Id, u32), Pieces>,
    bytes: usize,
}

impl Joiner {
    pub fn has_room(&self) -> Outcome {
        if self.bytes < MAX_JOINING_BYTES {
            return Ok(());
        }
        let detail = format!("incomplete messages take over {MAX_JOINING_BYTES} bytes; get their segments one by one");
        Err(Refusal::new(Reason::RESOURCE_PROBLEM, detail))
    }

    /// Returns the message that `delivery` is, or completes.
    pub fn add(&mut self, delivery: Delivery) -> Option<Whole> {
        let Some(member @ Membership { segment: Some(segment), .. }) = delivery.message.descriptor.group else {
            return Some(delivery.into());
        };
        self.bytes += delivery.message.weight();
        let pieces = self.messages.entry((member.id, member.sequence)).or_default();
        pieces.waiting.insert((segment.offset, delivery.key), (delivery, !segment.is_last));
        loop {
            let from = (u32::try_from(pieces.length).ok()?, MessageKey(0));
            let place = *pieces.waiting.range(from..).next().filter(|(place, _)| place.0 == from.0)?.0;
            let (next, more) = pieces.waiting.remove(&place)?;
            pieces.length += next.message.body.len();
            pieces.joined.push(next);
            if !more {
                break;
            }
        }
        let (joined, length) = (std::mem::take(&mut pieces.joined), std::mem::take(&mut pieces.length));
        if pieces.waiting.is_empty() {
            self.messages.remove(&(member.id, member.sequence));
        }
        self.bytes -= joined.iter().map(|piece| piece.message.weight()).sum::<usize>();
        join(joined, length)
    }
}

fn join(pieces: Vec<Delivery>, length: usize) -> Option<Whole> {
    let mut body = BytesMut::with_capacity(length);
    pieces.iter().for_each(|piece| body.extend_from_slice(&piece.message.body));
    let mut message = Message { body: body.freeze(), ..pieces.first()?.message.clone() };
    message.descriptor.group = pieces.last()?.message.descriptor.group.map(|last| Membership { segment: None, ..last });
    Some(Whole {
        keys: pieces.iter().map(|piece| piece.key).collect(),
        backout_count: pieces.iter().map(|piece| piece.backout_count).max()?,
        redelivered: pieces.iter().any(|piece| piece.redelivered),
        message,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cut(id: u8, text: &str) -> Vec<Delivery> {
        let segments = as_segments([id; 24], Message::text(text), NonZeroUsize::new(2).unwrap());
        let deliver = |(message, number): (Message, u64)| {
            let key = MessageKey(u64::from(id) * 10 + number);
            Delivery { key, backout_count: 0, redelivered: false, parts: 0, message }
        };
        segments.zip(0..).map(deliver).collect()
    }

    #[test]
    fn segments_are_joined_in_whatever_order_they_come() {
        let (first, second, mut joiner) = (cut(1, "abcde"), cut(2, "wxyz"), Joiner::default());
        let arrivals = [&first[2], &second[0], &first[0], &second[1], &cut(3, "")[0], &first[1]];
        let wholes: Vec<_> = arrivals.into_iter().filter_map(|piece| joiner.add(piece.clone())).collect();
        assert!(wholes.iter().map(|whole| &whole.message.body).eq(&["wxyz", "", "abcde"]));
        assert_eq!(wholes[2].keys, [10, 11, 12].map(MessageKey));
        assert_eq!((joiner.bytes, joiner.messages.len()), (0, 0));
    }

    #[test]
    fn a_group_is_numbered_from_one_and_flags_its_last() {
        let group = as_group([1; 24], ["a", "b"].map(Message::text)).filter_map(|message| message.descriptor.group);
        assert!(group.map(|member| (member.sequence, member.is_last)).eq([(1, false), (2, true)]));
    }
}
