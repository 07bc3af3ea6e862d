//! A Sheaf node: the engine, its built-in applications and its HTTP API.

mod api;
mod apps;
mod open;
mod progress;
mod run;

pub use run::{Hooks, run, run_with_hooks};
