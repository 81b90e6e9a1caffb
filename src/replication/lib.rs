//! Raft replicas and the links between KeelMQ members.
