//! Real nodes on free loopback ports, each on a thread of its own.

mod addresses;
mod connections;
mod frames;
mod guests;
mod harness;
mod identity;
mod listing;
mod logs;
mod refusals;
