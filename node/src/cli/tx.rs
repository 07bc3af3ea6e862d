use std::{
    ffi::OsString,
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use clap::{ArgGroup, Args};
use serde_json::json;
use sheaf_types::MAX_TRANSACTION_BYTES;

use super::{
    output::{Output, fields, note},
    remote::Remotes,
};

const EXAMPLE: &str = "Example:
  sheaf tx colour=green
  sheaf tx --file payment.bin --no-wait
  sheaf tx colour=green --witness --node alice.example.org:7100 --node bob.example.org:7100";

#[derive(Args)]
#[command(after_help = EXAMPLE)]
#[command(group(ArgGroup::new("source").required(true).args(["data", "file"])))]
pub struct Tx {
    /// The transaction; for the kv application, KEY=VALUE
    data: Option<OsString>,
    /// Read the transaction from a file, or from standard input with -
    #[arg(long)]
    file: Option<PathBuf>,
    /// Return once the node accepts it, which does not yet make it durable
    #[arg(long)]
    no_wait: bool,
    /// How long to wait for the commit
    #[arg(long, value_name = "DURATION", default_value = "30s", conflicts_with = "no_wait")]
    #[arg(value_parser = humantime::parse_duration)]
    timeout: Duration,
    #[command(flatten)]
    remotes: Remotes,
    /// Send it to every validator among the nodes, so that none can censor it; they must hold over a
    /// third of the stake
    #[arg(long)]
    witness: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Tx {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let nodes = self.remotes.nodes()?;
        let bytes = match &self.file {
            Some(path) => read_bounded(path).with_context(|| format!("cannot read {}", path.display()))?,
            None => self.data.unwrap_or_default().into_encoded_bytes(),
        };
        ensure!(!bytes.is_empty(), "the transaction is empty; give at least one byte");
        ensure!(bytes.len() <= MAX_TRANSACTION_BYTES, "the transaction is over the limit of 1 MiB; split it");

        if self.no_wait {
            let hash = match self.witness {
                true => nodes.witnesses().await?.submit(bytes).await?,
                false => nodes.submit(bytes).await?,
            };
            return output.report(self.json, &json!({ "hash": hash }), &hash.to_string());
        }
        let committed = match self.witness {
            true => nodes.witnesses().await?.submit_and_wait(bytes, self.timeout).await?,
            false => nodes.submit_and_wait(bytes, self.timeout).await?,
        };
        if committed.duplicate && !self.witness {
            note("Another copy of this transaction committed, so it is in the log once.");
        }
        let text = fields(&[
            ("hash", committed.hash.to_string()),
            ("slot", committed.slot.to_string()),
            ("index", committed.index.to_string()),
        ]);
        output.report(self.json, &committed, &text)
    }
}

/// Reads one byte more than a transaction may have, so that an endless source fails too.
fn read_bounded(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> = if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    source.take(MAX_TRANSACTION_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}
