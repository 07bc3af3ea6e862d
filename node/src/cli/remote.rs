//! What the commands that talk to a node share.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use sheaf_client::{Client, Nodes};

const DEFAULT_NODE: &str = "http://127.0.0.1:7100";
/// How long a silent node is waited for when there is another to ask.
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct Remote {
    /// The node's HTTP API
    #[arg(long, value_name = "URL", default_value = DEFAULT_NODE)]
    node: String,
}

impl Remote {
    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.node)?)
    }
}

#[derive(Args)]
pub struct Remotes {
    /// A node's HTTP API; repeat it to retry and fail over
    #[arg(long, value_name = "URL", default_value = DEFAULT_NODE)]
    node: Vec<String>,
}

impl Remotes {
    pub fn nodes(&self) -> Result<Nodes> {
        let clients = self.node.iter().map(|url| Client::new(url)).collect::<Result<Vec<_>, _>>()?;
        Ok(match clients.len() {
            // A mistyped address is reported at once.
            1 => Nodes::new(clients).with_patience(Duration::ZERO),
            _ => Nodes::new(clients.into_iter().map(|client| client.with_timeout(FAILOVER_TIMEOUT))),
        })
    }
}

pub fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.context("cannot start the async runtime")?.block_on(command)
}
