use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use sheaf_node::StoppedNode;
use sheaf_types::{Epoch, Opening, Waypoint};

use super::output::Output;

const EXAMPLE: &str = "Example:
  sheaf snapshot export --home alice sheaf.snapshot
  sheaf snapshot import --home erin sheaf.snapshot";

#[derive(Subcommand)]
#[command(after_help = EXAMPLE)]
pub enum SnapshotCommand {
    /// Write the state that opened an epoch to a file
    #[command(after_help = EXAMPLE)]
    Export {
        /// The node's directory
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
        /// The file to create
        file: PathBuf,
        /// An epoch that the node keeps [default: the current one]
        #[arg(long)]
        epoch: Option<u64>,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
    /// Verify a file from the genesis on, and replace the node's history with it
    #[command(after_help = EXAMPLE)]
    Import {
        /// The node's directory
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
        /// A file from `sheaf snapshot export`
        file: PathBuf,
        /// Refuse a file whose history does not pass through this
        #[arg(long)]
        waypoint: Option<Waypoint>,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
}

impl SnapshotCommand {
    pub fn execute(self, output: &mut Output) -> Result<()> {
        match self {
            Self::Export { home, file, epoch, json } => {
                let opening = StoppedNode::open(&home)?.export(epoch.map(Epoch), &file)?;
                report("Exported", &opening, json, output)
            }
            Self::Import { home, file, waypoint, json } => {
                report("Imported", &StoppedNode::create(&home)?.import(&file, waypoint)?, json, output)
            }
        }
    }
}

fn report(done: &str, opening: &Opening, json: bool, output: &mut Output) -> Result<()> {
    let (epoch, waypoint) = (opening.state.epoch, opening.waypoint());
    let value =
        json!({ "epoch": epoch, "slot": opening.slot, "log_size": opening.tree.size, "waypoint": waypoint });
    output.report(json, &value, &format!("{done} the start of epoch {epoch}, waypoint {waypoint}."))
}
