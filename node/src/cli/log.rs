use std::ops::Range;

use anyhow::Result;
use clap::Args;
use sheaf_client::{Client, Entry};

use super::{
    output::{Output, escape},
    remote::Remote,
};

const PAGE: u64 = 1000;
/// A terminal gets only the start of a long transaction.
const PREVIEW_BYTES: usize = 80;

#[derive(Args)]
#[command(
    after_help = "Each line holds the index, slot, proposer, hash and escaped bytes, separated by tabs.

Example:
  sheaf log --from 100 --limit 10
  sheaf log --follow --json"
)]
pub struct Log {
    /// The index of the first entry [default: the oldest that the node keeps]
    #[arg(long, value_name = "INDEX")]
    from: Option<u64>,
    /// Stop after this many entries
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Keep printing entries as they commit
    #[arg(long, short)]
    follow: bool,
    /// Add an ABCI application's result to each entry; a line then ends with its code
    #[arg(long)]
    results: bool,
    #[command(flatten)]
    remote: Remote,
    /// Print {"entries": [...]}, or with --follow one JSON entry a line
    #[arg(long)]
    json: bool,
}

impl Log {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        let client = self.remote.client()?;
        let from = match self.from {
            Some(from) => from,
            None => client.status().await?.first_index,
        };
        let end = from.saturating_add(self.limit.unwrap_or(u64::MAX));
        if self.follow {
            return self.follow(&client, from..end, output).await;
        }
        // Fixed now, or a busy log would never end.
        let end = end.min(client.status().await?.log_size);
        self.list(&client, from..end, output).await
    }

    async fn follow(&self, client: &Client, indexes: Range<u64>, output: &mut Output<'_>) -> Result<()> {
        let mut stream = if self.results {
            client.stream_with_results(indexes.start)
        } else {
            client.stream(indexes.start)
        };
        for _ in indexes {
            output.line(&self.render(&stream.next().await?, output.is_terminal)?)?;
        }
        Ok(())
    }

    /// Prints a page at a time, JSON included, as the log may be larger than memory.
    async fn list(
        &self,
        client: &Client,
        Range { start, end }: Range<u64>,
        output: &mut Output<'_>,
    ) -> Result<()> {
        let mut text = String::from(if self.json { "{\"entries\": [" } else { "" });
        let mut next = start;
        while next < end {
            let wanted = (end - next).min(PAGE) as usize;
            let page = match self.results {
                true => client.log_with_results(next, wanted).await?,
                false => client.log(next, wanted).await?,
            };
            if page.is_empty() {
                break;
            }
            for entry in page.iter().take(wanted) {
                let line = self.render(entry, output.is_terminal)?;
                let comma = if next == start { "" } else { "," };
                text += &if self.json { format!("{comma}\n  {line}") } else { line + "\n" };
                next += 1;
            }
            output.raw(std::mem::take(&mut text).as_bytes())?;
        }
        if self.json { output.line(&(text + "\n]}")) } else { Ok(()) }
    }

    fn render(&self, entry: &Entry, is_terminal: bool) -> Result<String> {
        if self.json {
            return Ok(serde_json::to_string(entry)?);
        }
        let bytes = match entry.tx.len() {
            length if is_terminal && length > PREVIEW_BYTES => {
                format!("{}... ({length} bytes)", escape(&entry.tx[..PREVIEW_BYTES]))
            }
            _ => escape(&entry.tx),
        };
        let code = entry.result.as_ref().map(|result| format!("\t{}", result.code)).unwrap_or_default();
        Ok(format!(
            "{}\t{}\t{}\t{}\t{bytes}{code}",
            entry.index,
            entry.slot,
            escape(&entry.proposer),
            entry.hash
        ))
    }
}
