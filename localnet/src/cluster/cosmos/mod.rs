//! A cluster that runs a Cosmos SDK chain: its options, and each node's instance of the application.

mod founding;
mod tool;

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use serde::{Deserialize, Serialize};
use sheaf_comet::Cadence;
use sheaf_config::AppKind;

pub use self::founding::Account;
use super::{Manifest, Node, parse_setting};

/// State sync needs a snapshot in each epoch, and these clusters' epochs are short.
const SNAPSHOT_INTERVAL: &str = "100";

#[derive(Args)]
#[command(next_help_heading = "A Cosmos SDK chain")]
pub struct CosmosOptions {
    /// Run this chain's binary, one instance for each node, from a genesis that its own commands make
    #[arg(long, value_name = "BINARY", conflicts_with_all = ["app", "app_state"])]
    cosmos: Option<PathBuf>,
    /// The ledger time between heights [default: 1s]
    #[arg(long, value_name = "DURATION", requires = "cosmos")]
    #[arg(value_parser = sheaf_node::comet_genesis::parse_interval)]
    height_interval: Option<Duration>,
    /// Let the chain stand still while it has no transactions
    #[arg(long, requires = "cosmos")]
    no_empty_heights: bool,
    /// A field of the chain's genesis, such as consensus.params.block.max_gas=5000000; may be repeated
    #[arg(long, value_name = "PATH=VALUE", requires = "cosmos", value_parser = parse_setting)]
    cosmos_set: Vec<(String, String)>,
    /// A further argument for the chain's `start`, such as --mempool.max-txs=5000; may be repeated
    #[arg(long, value_name = "ARGUMENT", requires = "cosmos", allow_hyphen_values = true)]
    cosmos_arg: Vec<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Cosmos {
    pub binary: PathBuf,
    #[serde(with = "humantime_serde")]
    height_interval: Duration,
    empty_heights: bool,
    genesis_changes: Vec<(String, String)>,
    start_arguments: Vec<String>,
}

/// One node's instance of the chain's binary. Its home is `app` within the node's.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Instance {
    pub abci: SocketAddr,
    pub grpc: SocketAddr,
    pub rest: String,
    pub pid: Option<u32>,
}

impl CosmosOptions {
    pub fn cosmos(&self) -> Result<Option<Cosmos>> {
        let Some(binary) = &self.cosmos else { return Ok(None) };
        // A later command may run in another directory, or with another PATH.
        let searched =
            std::env::var_os("PATH").filter(|_| binary.components().count() == 1).unwrap_or_default();
        let mut candidates =
            std::env::split_paths(&searched).map(|folder| folder.join(binary)).chain([binary.clone()]);
        let found = candidates.find(|candidate| candidate.is_file());
        let found = found.with_context(|| format!("--cosmos: there is no program {}", binary.display()))?;
        Ok(Some(Cosmos {
            binary: std::path::absolute(found)?,
            height_interval: self.height_interval.unwrap_or(Cadence::default().interval),
            empty_heights: !self.no_empty_heights,
            genesis_changes: self.cosmos_set.clone(),
            start_arguments: self.cosmos_arg.clone(),
        }))
    }
}

impl Cosmos {
    pub fn cadence(&self) -> Cadence {
        Cadence { interval: self.height_interval, has_empty_heights: self.empty_heights }
    }
}

impl Instance {
    pub const ADDRESSES: usize = 3;

    pub fn new(addresses: &[SocketAddr]) -> Self {
        Self { abci: addresses[0], grpc: addresses[1], rest: format!("http://{}", addresses[2]), pid: None }
    }

    pub fn as_app(&self) -> Result<AppKind> {
        format!("abci:tcp://{}", self.abci).parse().map_err(anyhow::Error::msg)
    }
}

impl Node {
    pub fn app_home(&self) -> PathBuf {
        self.home.join("app")
    }
}

impl Manifest {
    /// Returns the program that runs a node's application, and its arguments up to its home.
    pub(super) fn app_command(&self, node: &Node) -> Result<(PathBuf, Vec<OsString>)> {
        let chain = self.created_with.cosmos.as_ref().zip(node.app.as_ref()).zip(self.denom.as_ref());
        let ((cosmos, app), denom) =
            chain.with_context(|| format!("{} has no application of localnet's", node.name))?;
        let arguments = [
            "start".to_owned(),
            "--with-comet=false".into(),
            "--transport=socket".into(),
            format!("--address=tcp://{}", app.abci),
            // The application's gRPC and REST ask the node for blocks and transactions.
            format!("--rpc.laddr={}", node.api.replace("http://", "tcp://")),
            "--grpc.enable".into(),
            format!("--grpc.address={}", app.grpc),
            "--api.enable".into(),
            format!("--api.address={}", app.rest.replace("http://", "tcp://")),
            format!("--minimum-gas-prices=0{denom}"),
            format!("--state-sync.snapshot-interval={SNAPSHOT_INTERVAL}"),
            "--log_no_color".into(),
        ];
        let all = arguments.into_iter().chain(cosmos.start_arguments.iter().cloned());
        Ok((cosmos.binary.clone(), all.map(OsString::from).collect()))
    }

    /// Returns a line that runs the chain's binary with the first node's keys, and talks to that node.
    pub fn cosmos_command(&self, words: &[&str]) -> Option<String> {
        let (binary, home) = (&self.created_with.cosmos.as_ref()?.binary, self.all().next()?.app_home());
        let (binary, home) = (binary.to_string_lossy(), home.to_string_lossy());
        shlex::try_join([&*binary].into_iter().chain(words.iter().copied()).chain(["--home", &home])).ok()
    }
}
