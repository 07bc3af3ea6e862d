#![allow(clippy::unwrap_used)]

mod app_state;
mod chain;
mod damage;
mod log;
mod pruning;
mod snapshots;
