//! Whole-system tests on real processes.

mod amqp;
mod amqp_frames;
mod amqp_model;
mod bench;
mod commands;
mod demo;
mod disks;
mod failover;
mod harness;
mod mqsc;
mod native;
mod queues;
mod serve;
mod storage;
