#![allow(clippy::unwrap_used)]

mod app_state;
mod chain;
mod damage;
mod files;
mod heights;
mod index;
mod live_files;
mod log;
mod pruning;
mod snapshots;
