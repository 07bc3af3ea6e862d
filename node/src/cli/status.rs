use anyhow::Result;
use clap::Args;

use super::{
    output::{Output, fields},
    remote::Remote,
};

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf status --node http://127.0.0.1:7100")]
pub struct Status {
    #[command(flatten)]
    remote: Remote,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Status {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let status = self.remote.client()?.status().await?;
        let text = fields(&[
            ("node", status.name.clone()),
            ("role", status.role.clone()),
            ("chain", status.chain_id.clone()),
            ("epoch", status.epoch.to_string()),
            ("slot", status.slot.to_string()),
            ("network slot", status.network_slot.to_string()),
            ("log size", status.log_size.to_string()),
            ("syncing", if status.syncing { "yes" } else { "no" }.to_owned()),
            ("peers", status.peers.to_string()),
            ("mempool", format!("{} bytes", status.mempool_bytes)),
            ("ranking", status.ranking.join(" ")),
            ("identity key", status.identity_key.clone()),
            ("waypoint", status.waypoint.clone()),
        ]);
        output.report(self.json, &status, &text)
    }
}
