use std::ffi::OsString;

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::{ArgGroup, Args};
use serde_json::json;
use sheaf_client::{Client, TxHash};

use super::{
    output::{Output, escape},
    remote::Remote,
    tx::receipt,
};

#[derive(Args)]
#[command(
    after_help = "Example:\n  sheaf query colour\n  sheaf query --path /store alice\n  sheaf query --tx HASH --json"
)]
#[command(group(ArgGroup::new("subject").required(true).args(["key", "tx"])))]
pub struct Query {
    /// The key. Its value is printed exactly, except that a terminal gets it escaped
    key: Option<OsString>,
    /// The path to ask an ABCI application
    #[arg(long, conflicts_with = "tx")]
    path: Option<String>,
    /// Print this transaction's position in the log instead
    #[arg(long, value_name = "HASH")]
    tx: Option<TxHash>,
    #[command(flatten)]
    remote: Remote,
    /// Print the result as JSON, with a value in base64
    #[arg(long)]
    json: bool,
}

impl Query {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let client = self.remote.client()?;
        match &self.tx {
            Some(hash) => self.print_position(&client, hash, output).await,
            None => self.print_value(&client, output).await,
        }
    }

    async fn print_value(&self, client: &Client, output: &mut Output<'_>) -> Result<()> {
        let key = self.key.as_deref().unwrap_or_default().as_encoded_bytes();
        ensure!(
            !key.is_empty() || self.path.is_some(),
            "the key is empty; give the part of a transaction before its `=`"
        );
        let value = client.query(self.path.as_deref().unwrap_or_default(), key).await?.with_context(|| {
            format!(
                "the key `{0}` has no value; on a network that runs `kv`, set one with `sheaf tx {0}=VALUE`",
                escape(key)
            )
        })?;
        if self.json {
            return output.json(
                &json!({ "key": String::from_utf8_lossy(key), "value": BASE64_STANDARD.encode(value) }),
            );
        }
        output.user_bytes(&value)
    }

    async fn print_position(&self, client: &Client, hash: &TxHash, output: &mut Output<'_>) -> Result<()> {
        let position = client.tx(hash).await?.with_context(|| {
            format!("transaction {hash} has not committed on this node; if it was just sent, try again")
        })?;
        let text = receipt(hash, position.slot, position.index, position.result.as_deref());
        output.report(self.json, &position, &text)
    }
}
