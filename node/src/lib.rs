//! A Sheaf node: the engine, its built-in applications and its HTTP API.

mod api;
mod apps;
mod maintenance;
mod open;
mod progress;
mod run;

#[doc(hidden)]
pub use maintenance::StoppedNode;
pub use run::{Hooks, run, run_with_hooks};
