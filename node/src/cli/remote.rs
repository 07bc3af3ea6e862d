//! What the commands that talk to a node share.

use anyhow::{Context, Result};
use clap::Args;
use sheaf_client::Client;

#[derive(Args)]
pub struct Remote {
    /// The node's HTTP API
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:7100")]
    node: String,
}

impl Remote {
    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.node)?)
    }
}

pub fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.context("cannot start the async runtime")?.block_on(command)
}
