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
    remote::Remote,
};

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf tx colour=green\n  sheaf tx --file payment.bin --no-wait")]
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
    remote: Remote,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Tx {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let client = self.remote.client()?;
        let bytes = match &self.file {
            Some(path) => read_bounded(path).with_context(|| format!("cannot read {}", path.display()))?,
            None => self.data.unwrap_or_default().into_encoded_bytes(),
        };
        ensure!(!bytes.is_empty(), "the transaction is empty; give at least one byte");
        ensure!(bytes.len() <= MAX_TRANSACTION_BYTES, "the transaction is over the limit of 1 MiB; split it");

        if self.no_wait {
            let hash = client.submit(bytes).await?;
            return output.report(self.json, &json!({ "hash": hash }), &hash.to_string());
        }
        let committed = client.submit_and_wait(bytes, self.timeout).await?;
        if committed.duplicate {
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
