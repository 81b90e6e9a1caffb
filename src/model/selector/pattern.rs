//! LIKE patterns, matched in one pass over the text.
//!
//! The `%` signs cut a pattern into stretches. The first and the last are pinned to the ends of the text. Each of the
//! others takes the earliest place that it fits, which leaves the most for the rest, so no choice is ever taken back.

use std::collections::BTreeMap;

use super::MAX_STRETCH;

/// A character, or `None` for `_`.
type Slot = Option<char>;

#[derive(Debug)]
pub struct Pattern {
    first: Vec<Slot>,
    middle: Vec<Stretch>,
    /// Absent if there is no `%`.
    last: Option<Vec<Slot>>,
}

impl Pattern {
    pub fn new(pattern: &str, escape: Option<char>) -> Result<Self, String> {
        let (mut stretches, mut current) = (Vec::new(), Vec::new());
        let mut characters = pattern.chars();
        while let Some(character) = characters.next() {
            match character {
                _ if Some(character) == escape => {
                    current.push(Some(characters.next().ok_or("this pattern ends with its escape character")?));
                }
                '%' => stretches.push(std::mem::take(&mut current)),
                '_' => current.push(None),
                _ => current.push(Some(character)),
            }
        }
        let mut stretches = stretches.into_iter();
        Ok(match stretches.next() {
            Some(first) => {
                Self { first, middle: stretches.map(Stretch::new).collect::<Result<_, _>>()?, last: Some(current) }
            }
            None => Self { first: current, middle: Vec::new(), last: None },
        })
    }

    pub fn matches(&self, text: &str) -> bool {
        let fits = |slot: &Slot, found: Option<char>| found.is_some() && (slot.is_none() || *slot == found);
        let mut rest = text.chars();
        if !self.first.iter().all(|slot| fits(slot, rest.next())) {
            return false;
        }
        let Some(last) = &self.last else { return rest.next().is_none() };
        last.iter().rev().all(|slot| fits(slot, rest.next_back()))
            && self.middle.iter().try_fold(rest.as_str(), |rest, stretch| stretch.skip(rest)).is_some()
    }
}

#[derive(Debug)]
enum Stretch {
    Exact(String),
    /// For the shift-and search: bit `i` of a mask says that slot `i` takes the character.
    Loose {
        masks: BTreeMap<char, u128>,
        any: u128,
        last: u128,
    },
}

impl Stretch {
    fn new(slots: Vec<Slot>) -> Result<Self, String> {
        if let Some(exact) = slots.iter().copied().collect() {
            return Ok(Self::Exact(exact));
        }
        if slots.len() > MAX_STRETCH {
            return Err(format!("between two %, a stretch that has a _ may have only {MAX_STRETCH} characters"));
        }
        let (mut masks, mut any) = (BTreeMap::new(), 0);
        for (index, slot) in slots.iter().enumerate() {
            *slot.map_or(&mut any, |character| masks.entry(character).or_default()) |= 1 << index;
        }
        Ok(Self::Loose { masks, any, last: 1 << (slots.len() - 1) })
    }

    /// What follows the first place in `text` that it fits.
    fn skip<'a>(&self, text: &'a str) -> Option<&'a str> {
        match self {
            Self::Exact(exact) => text.split_once(exact.as_str()).map(|(_, rest)| rest),
            Self::Loose { masks, any, last } => {
                let (mut rest, mut fitting) = (text.chars(), 0);
                while fitting & last == 0 {
                    fitting = (fitting << 1 | 1) & (masks.get(&rest.next()?).unwrap_or(&0) | any);
                }
                Some(rest.as_str())
            }
        }
    }
}
