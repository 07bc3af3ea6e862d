//! Whole clusters of real processes, driven through `localnet`, `sheaf` and HTTP as a user would.
//!
//! One binary holds them all, so that it links once and can limit how many clusters run together.
//! Each runtime is multi-threaded so that, while a test blocks on a command, its clients still notice
//! the connections that the command closes.

#![allow(clippy::unwrap_used)]

mod abci;
mod api;
mod batches;
mod bench;
mod by_hand;
mod byzantine;
mod chaos;
mod clocks;
mod comet;
mod compatibility;
mod custody;
mod damage;
mod dashboard;
mod deferral;
mod delays;
mod diagnosis;
mod embedded;
mod epochs;
mod errors;
mod export;
mod exposure;
mod failover;
mod faults;
mod floods;
mod forwarding;
mod guardian_process;
mod guardians;
mod hosts;
mod joining;
mod localnet;
mod maintenance;
mod manual;
mod membership;
mod monitoring;
mod network;
mod openapi;
mod operators;
mod ordering;
mod proofs;
mod release;
mod rotation;
mod shreds;
mod stopping;
mod support;
mod testnet;
mod tour;
