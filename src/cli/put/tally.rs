//! The account that a put which fails gives of its input.

use std::ops::RangeInclusive;

use keelmq_client::{Outcome, Reason};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fate {
    Stored,
    Unknown,
    NotStored,
}

/// What became of each line, as runs of line numbers.
#[derive(Debug, Default)]
pub struct Tally {
    runs: Vec<(Fate, RangeInclusive<u64>)>,
    pub refusals: u64,
}

impl Tally {
    /// Any lines that were passed over before this one share its fate.
    pub fn add(&mut self, line: u64, outcome: &Outcome) {
        self.refusals += u64::from(outcome.is_err());
        let fate = match outcome {
            Ok(()) => Fate::Stored,
            Err(refusal) if refusal.reason == Reason::CALL_INTERRUPTED => Fate::Unknown,
            Err(_) => Fate::NotStored,
        };
        let first = self.runs.last().map_or(1, |(_, lines)| lines.end() + 1);
        match self.runs.last_mut() {
            Some((last, lines)) if *last == fate => *lines = *lines.start()..=line,
            _ => self.runs.push((fate, first..=line)),
        }
    }

    /// `things` is what is counted, such as "Lines".
    pub fn describe(mut self, things: &str) -> String {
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
        let mut text =
            format!("{things} stored: {}", if stored.is_empty() { "none".into() } else { stored.join(", ") });
        if !unknown.is_empty() {
            text += &format!("\n{things} that may have been stored: {}", unknown.join(", "));
        }
        text + &format!("\n{things} not stored: {}", lost.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use keelmq_client::Refusal;

    use super::*;

    fn describe(fates: &str) -> String {
        let mut tally = Tally::default();
        for (fate, line) in fates.chars().zip(1..) {
            tally.add(
                line,
                &match fate {
                    '+' => Ok(()),
                    '?' => Err(Refusal::new(Reason::CALL_INTERRUPTED, "")),
                    _ => Err(Refusal::new(Reason::Q_FULL, "")),
                },
            );
        }
        tally.describe("Lines")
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
}
