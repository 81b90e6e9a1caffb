//! Whole-system tests on real processes.

mod harness;
