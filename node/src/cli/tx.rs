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
use sheaf_client::{TxHash, TxResult};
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
        let result = committed.result.as_deref();
        output.report(
            self.json,
            &committed,
            &receipt(&committed.hash, committed.slot, committed.index, result),
        )?;
        let code = result.map_or(0, |result| result.code);
        ensure!(code == 0, "the transaction is in the log, but the application failed it with code {code}");
        Ok(())
    }
}

pub fn receipt(hash: &TxHash, slot: u64, index: u64, result: Option<&TxResult>) -> String {
    let mut rows = vec![("hash", hash.to_string()), ("slot", slot.to_string()), ("index", index.to_string())];
    if let Some(TxResult { code, data, log, events, .. }) = result {
        let data = String::from_utf8(data.clone()).unwrap_or_else(|_| const_hex::encode_prefixed(data));
        rows.extend([("code", code.to_string()), ("data", data), ("log", log.clone())]);
        rows.extend(events.iter().map(|event| {
            let details = event.attributes.iter().map(|each| format!(" {}={}", each.key, each.value));
            ("event", format!("{}{}", event.kind, details.collect::<String>()))
        }));
    }
    rows.retain(|(_, value)| !value.is_empty());
    fields(&rows)
}

/// Reads one byte more than a transaction may have, so that an endless source fails too.
fn read_bounded(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> = if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Vec::new();
    source.take(MAX_TRANSACTION_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}
