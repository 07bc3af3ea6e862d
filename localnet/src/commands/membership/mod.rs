//! `add` and `remove`. Either can be run again after a failure, and does what is left.

mod add;
mod remove;

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

pub use self::add::{AddArgs, add};
pub use self::remove::{RemoveArgs, remove};
use crate::cli::ClusterArgs;
use crate::cluster::{Manifest, Node};
use crate::governance::Seats;

const TOO_FEW: &str = "too few validators are running to commit the change";
const TOO_FEW_AFTER: &str = "too few of the new set's validators are running for it to commit";

#[derive(Args)]
struct CommonArgs {
    /// How long the node may go without progress
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = humantime::parse_duration)]
    ready_timeout: Duration,
    #[command(flatten)]
    cluster: ClusterArgs,
}

#[derive(Serialize)]
struct Outcome<'a> {
    #[serde(flatten)]
    node: &'a Node,
    /// Absent if the validators did not change.
    effective_epoch: Option<u64>,
}

fn ensure_few_faulty(seats: &Seats, manifest: &Manifest) -> Result<()> {
    seats.ensure_few_faulty(|name| manifest.created_with.faults.byzantine.contains_key(name))
}
