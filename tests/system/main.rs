//! Whole-system tests on real processes.

mod amqp;
mod amqp_frames;
mod amqp_model;
mod bench;
mod commands;
mod control;
mod demo;
mod disks;
mod events;
mod failover;
mod groups;
mod harness;
mod mqsc;
mod names;
mod native;
mod queues;
mod reports;
mod selection;
mod serve;
mod storage;
mod timing;
mod triggers;
mod units;
mod unload;
