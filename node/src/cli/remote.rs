//! What the commands that talk to a node share.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use sheaf_client::{Client, Nodes};
use sheaf_node::Credentials;

const DEFAULT_NODE: &str = "http://127.0.0.1:7100";
/// How long a silent node is waited for when there is another to ask.
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct Remote {
    /// The node's HTTP API
    #[arg(long, value_name = "URL", default_value = DEFAULT_NODE)]
    node: String,
    #[command(flatten)]
    credentials: Credentials,
}

impl Remote {
    pub fn client(&self) -> Result<Client> {
        self.credentials.client(&self.node)
    }
}

#[derive(Args)]
pub struct Remotes {
    /// A node's HTTP API; repeat it to retry and fail over
    #[arg(long, value_name = "URL", default_value = DEFAULT_NODE)]
    node: Vec<String>,
    #[command(flatten)]
    credentials: Credentials,
}

impl Remotes {
    pub fn nodes(&self) -> Result<Nodes> {
        let clients = self.credentials.clients(&self.node)?;
        Ok(match clients.len() {
            // A mistyped address is reported at once.
            1 => Nodes::new(clients).with_patience(Duration::ZERO),
            _ => Nodes::new(clients.into_iter().map(|client| client.with_timeout(FAILOVER_TIMEOUT))),
        })
    }
}

/// A node that is asked only if one is named.
#[derive(Args)]
pub struct SignersSource {
    /// A node to ask for the signers' names and stakes [default: the list beside the file]
    #[arg(long, value_name = "URL")]
    node: Option<String>,
    #[command(flatten)]
    credentials: Credentials,
}

impl SignersSource {
    pub fn client(&self) -> Result<Option<Client>> {
        self.node.as_deref().map(|url| self.credentials.client(url)).transpose()
    }
}

pub fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.context("cannot start the async runtime")?.block_on(command)
}
