//! KeelMQ's log, checkpoints and view.
