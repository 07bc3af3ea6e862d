//! Compares nodes' logs entry by entry. A log that is only shorter than another agrees with it.

use std::fmt;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use serde::Serialize;
use sheaf_client::{Client, Entry};

const PAGE: u64 = 10_000;

/// A node's log, up to the size that it had when measured.
pub struct Replica {
    pub name: String,
    pub log_size: u64,
    client: Client,
}

/// The first place at which two logs differ.
#[derive(Serialize)]
pub struct Divergence {
    index: u64,
    nodes: [String; 2],
    entries: [Entry; 2],
}

impl Replica {
    pub async fn measure(name: &str, client: Client) -> Result<Self> {
        Ok(Self { name: name.to_owned(), log_size: client.status().await?.log_size, client })
    }

    async fn page(&self, from: u64) -> Result<Vec<Entry>> {
        let name = &self.name;
        let wanted = self.log_size.saturating_sub(from).min(PAGE) as usize;
        let mut page = Vec::with_capacity(wanted);
        while page.len() < wanted {
            let next = from + page.len() as u64;
            let entries = self.client.log_hashes(next, wanted - page.len()).await;
            let entries = entries.with_context(|| format!("cannot read {name}'s log"))?;
            ensure!(!entries.is_empty(), "{name} reports {} entries but serves only {next}", self.log_size);
            for (entry, index) in entries.iter().zip(next..) {
                ensure!(
                    entry.index == index,
                    "{name} serves entry {} in place of entry {index}",
                    entry.index
                );
            }
            page.extend(entries);
        }
        Ok(page)
    }
}

/// Compares every log with the longest, from index `from`. `visit` sees all of the longest, even
/// past a divergence.
pub async fn logs(
    replicas: &[Replica],
    from: u64,
    mut visit: impl FnMut(&Entry),
) -> Result<Option<Divergence>> {
    let longest = replicas.iter().enumerate().max_by_key(|(_, replica)| replica.log_size);
    let Some((position, longest)) = longest else { return Ok(None) };
    let mut divergence = None;
    for start in (from..longest.log_size).step_by(PAGE as usize) {
        let pages = try_join_all(replicas.iter().map(|replica| replica.page(start))).await?;
        let reference = &pages[position];
        reference.iter().for_each(&mut visit);
        let differences = replicas.iter().zip(&pages).filter_map(|(replica, page)| {
            let (own, other) = page.iter().zip(reference).find(|(own, other)| own != other)?;
            let nodes = [replica.name.clone(), longest.name.clone()];
            Some(Divergence { index: own.index, nodes, entries: [own.clone(), other.clone()] })
        });
        divergence = divergence.or_else(|| differences.min_by_key(|difference| difference.index));
    }
    Ok(divergence)
}

impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [one, other] = [0, 1].map(|side| {
            let Entry { hash, slot, proposer, .. } = &self.entries[side];
            format!("{} has {hash} (slot {slot}, from {proposer})", self.nodes[side])
        });
        write!(f, "the logs diverge at index {}: {one} but {other}", self.index)
    }
}
