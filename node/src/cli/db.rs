use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use sheaf_node::{RolledBack, StoppedNode};
use sheaf_storage::Checked;
use sheaf_types::Epoch;

use super::output::{Output, note};

#[derive(Subcommand)]
#[command(after_help = "Example:\n  sheaf db check --home alice")]
pub enum DbCommand {
    /// Read the whole database, and check it against the certified checkpoints; it writes nothing
    #[command(after_help = "Example:\n  sheaf db check --home alice")]
    Check {
        /// The node's directory
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
    /// Take the application back to an epoch's start, to run the log again; the log and the guardian stay
    #[command(after_help = "Example, after a node has halted because its application diverged:\n  \
                            sheaf db rollback --home alice")]
    Rollback {
        /// The node's directory
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
        /// An epoch that the node keeps [default: the current one, or wherever an ABCI application is]
        #[arg(long)]
        epoch: Option<u64>,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
}

impl DbCommand {
    pub fn execute(self, output: &mut Output) -> Result<()> {
        match self {
            Self::Check { home, json } => {
                let node = StoppedNode::open_read_only(&home)?;
                let Checked { epoch, slots, blocks, entries } =
                    node.check(|checked| note(&format!("Checked epoch {}.", checked.epoch)))?;
                let (first_epoch, first_index) = (node.store().first_epoch(), node.store().first_index());
                let report = json!({
                    "first_epoch": first_epoch, "epoch": epoch, "first_index": first_index,
                    "slots": slots, "blocks": blocks, "entries": entries,
                });
                let text = format!(
                    "The database is sound: epochs {first_epoch} to {epoch}, with {slots} slots, {blocks} blocks \
                     and {entries} entries from index {first_index}."
                );
                output.report(json, &report, &text)
            }
            Self::Rollback { home, epoch, json } => {
                let RolledBack { epoch, slot, log_size } =
                    StoppedNode::open(&home)?.roll_back(epoch.map(Epoch))?;
                let text = format!(
                    "The application is back in epoch {epoch}. `sheaf run` applies the log again from slot {}.",
                    slot + 1
                );
                output.report(json, &json!({ "epoch": epoch, "slot": slot, "log_size": log_size }), &text)
            }
        }
    }
}
