//! Real nodes on free loopback ports, each on a thread of its own.

mod connections;
mod frames;
mod harness;
mod refusals;
