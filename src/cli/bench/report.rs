//! What the benchmark counted, and how it is shown.

use std::{fmt, time::Duration};

use hdrhistogram::Histogram;
use keelmq_model::Name;
use serde::Serialize;

/// Confirmed puts, or confirmed removals.
#[derive(Debug)]
pub struct Flow {
    pub messages: u64,
    bytes: u64,
    last: Duration,
    latency_us: Histogram<u64>,
}

impl Default for Flow {
    fn default() -> Self {
        let day_us = 86_400_000_000;
        let latency_us = Histogram::new_with_max(day_us, 3).expect("the bounds are valid");
        Self { messages: 0, bytes: 0, last: Duration::ZERO, latency_us }
    }
}

impl Flow {
    pub fn add(&mut self, length: usize, at: Duration) {
        self.messages += 1;
        self.bytes += length as u64;
        self.last = at;
    }

    pub fn time(&mut self, latency: Duration) {
        self.latency_us.saturating_record(latency.as_micros() as u64);
    }

    fn figures(&self) -> Figures {
        let seconds = self.last.as_secs_f64();
        let rate = |amount: u64| if amount == 0 { 0.0 } else { amount as f64 / seconds };
        let [p50, p90, p99, p999, max] =
            [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| self.latency_us.value_at_quantile(quantile) as f64 / 1000.0);
        Figures {
            messages: self.messages,
            seconds,
            messages_per_second: rate(self.messages),
            mib_per_second: rate(self.bytes) / f64::from(1 << 20),
            latency_ms: (!self.latency_us.is_empty()).then_some(Latency { p50, p90, p99, p999, max }),
        }
    }
}

#[derive(Debug, Default)]
pub struct Counts {
    pub put: Flow,
    pub got: Flow,
    /// Removals of a message that had been removed before.
    pub repeats: u64,
    pub damaged: u64,
}

#[derive(Debug, Serialize)]
struct Latency {
    p50: f64,
    p90: f64,
    p99: f64,
    p999: f64,
    max: f64,
}

#[derive(Debug, Serialize)]
struct Figures {
    messages: u64,
    seconds: f64,
    messages_per_second: f64,
    mib_per_second: f64,
    latency_ms: Option<Latency>,
}

#[derive(Debug, Serialize)]
pub struct Setup {
    pub queue: Name,
    pub producers: u16,
    pub consumers: u16,
    pub size: usize,
    pub window: usize,
    pub persistent: bool,
}

#[derive(Debug, Serialize)]
pub struct Report {
    #[serde(flatten)]
    setup: Setup,
    put: Option<Figures>,
    get: Option<Figures>,
    /// Messages on the queue at the end.
    depth: u64,
    lost: u64,
    duplicated: u64,
    damaged: u64,
}

impl Report {
    /// Every message that was there or was put must have been got once, or be there still.
    pub fn new(setup: Setup, counts: &Counts, depth_before: u64, depth: u64) -> Self {
        let (came, went) = (depth_before + counts.put.messages, counts.got.messages - counts.repeats + depth);
        Self {
            put: (setup.producers > 0).then(|| counts.put.figures()),
            get: (setup.consumers > 0).then(|| counts.got.figures()),
            setup,
            depth,
            lost: came.saturating_sub(went),
            duplicated: counts.repeats + went.saturating_sub(came),
            damaged: counts.damaged,
        }
    }

    pub fn is_clean(&self) -> bool {
        self.lost + self.duplicated + self.damaged == 0
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Setup { queue, producers, consumers, size, window, persistent } = &self.setup;
        write!(f, "{queue}: producers {producers}, consumers {consumers}")?;
        if *producers > 0 {
            let kind = if *persistent { "persistent" } else { "non-persistent" };
            write!(f, ", window {window}, {kind} messages of {size} bytes")?;
        }
        write!(f, "\n\n   {:>11}{:>11}{:>9}", "messages", "msg/s", "MiB/s")?;
        ["p50 ms", "p90 ms", "p99 ms", "p99.9 ms", "max ms"].iter().try_for_each(|title| write!(f, "{title:>10}"))?;
        for (label, figures) in [("put", &self.put), ("get", &self.get)] {
            let Some(Figures { messages, messages_per_second, mib_per_second, latency_ms, .. }) = figures else {
                continue;
            };
            write!(f, "\n{label}{messages:>11}{messages_per_second:>11.0}{mib_per_second:>9.1}")?;
            if let Some(Latency { p50, p90, p99, p999, max }) = latency_ms {
                [p50, p90, p99, p999, max].iter().try_for_each(|latency| write!(f, "{latency:>10.2}"))?;
            }
        }
        let Self { lost, duplicated, damaged, depth, .. } = self;
        write!(f, "\n\nLost {lost}, duplicated {duplicated}, damaged {damaged}, left on the queue {depth}.")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lost and duplicated messages, when 10 were there and 100 were put.
    fn check(got: u64, repeats: u64, depth: u64) -> (u64, u64, bool) {
        let mut counts = Counts { repeats, ..Counts::default() };
        (counts.put.messages, counts.got.messages) = (100, got);
        let queue = Name::new("Q").unwrap();
        let setup = Setup { queue, producers: 1, consumers: 1, size: 0, window: 1, persistent: true };
        let report = Report::new(setup, &counts, 10, depth);
        (report.lost, report.duplicated, report.is_clean())
    }

    #[test]
    fn a_loss_does_not_hide_behind_a_duplicate() {
        assert_eq!(check(100, 0, 10), (0, 0, true));
        assert_eq!(check(99, 0, 10), (1, 0, false));
        assert_eq!(check(100, 1, 10), (1, 1, false));
        assert_eq!(check(0, 0, 112), (0, 2, false));
    }
}
