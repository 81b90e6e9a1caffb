//! A stand-in for the `base2histogram` crate, with just what openraft uses.
//!
//! Openraft always keeps histograms of its batch sizes, and version 0.2.3 of that crate builds 25 MiB of tables for the
//! first of them: three quarters of an idle member's memory. This one has a bucket for each power of two, and no tables.

use std::{fmt, marker::PhantomData};

const BUCKETS: usize = u64::BITS as usize + 1;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Histogram<T = ()> {
    /// By the number of significant bits in the value.
    counts: [u64; BUCKETS],
    label: PhantomData<T>,
}

/// Each percentile is the top of its bucket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PercentileStats {
    pub samples: u64,
    pub p0_1: u64,
    pub p1: u64,
    pub p5: u64,
    pub p10: u64,
    pub p50: u64,
    pub p90: u64,
    pub p99: u64,
    pub p99_9: u64,
}

impl<T> Default for Histogram<T> {
    fn default() -> Self {
        Self { counts: [0; BUCKETS], label: PhantomData }
    }
}

impl<T> Histogram<T> {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn record(&mut self, value: u64) {
        self.record_n(value, 1);
    }

    pub fn record_n(&mut self, value: u64, count: u64) {
        self.counts[(u64::BITS - value.leading_zeros()) as usize] += count;
    }

    pub fn percentile_stats(&self) -> PercentileStats {
        let samples: u64 = self.counts.iter().sum();
        let [p0_1, p1, p5, p10, p50, p90, p99, p99_9] = [1, 10, 50, 100, 500, 900, 990, 999].map(|per_mille| {
            let mut seen = 0;
            let bits = self.counts.iter().position(|count| {
                seen += count;
                seen * 1000 >= samples * per_mille
            });
            ((1_u128 << bits.unwrap_or(0)) - 1) as u64
        });
        PercentileStats { samples, p0_1, p1, p5, p10, p50, p90, p99, p99_9 }
    }
}

impl fmt::Display for PercentileStats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} samples, p50 {}, p99 {}", self.samples, self.p50, self.p99)
    }
}

/// Histograms by name, for openraft's printing of statistics, which KeelMQ leaves off.
#[derive(Debug, Default)]
pub struct AsciiChart(pub Vec<(String, Histogram)>);

impl AsciiChart {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn add(mut self, name: &str, histogram: Histogram) -> Self {
        self.0.push((name.into(), histogram));
        self
    }
}

#[test]
fn a_percentile_is_the_top_of_its_bucket() {
    let mut histogram = Histogram::<()>::new();
    histogram.record_n(5, 95);
    histogram.record_n(u64::MAX, 5);
    let stats = histogram.percentile_stats();
    assert_eq!((stats.samples, stats.p90, stats.p99), (100, 7, u64::MAX));
}
