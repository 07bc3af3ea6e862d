//! Compares logs entry by entry.

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use sheaf_client::{Entry, ErrorCode};

use super::{Divergence, Replica, names};
use crate::patience::patiently;

const PAGE: u64 = 10_000;

pub async fn entries(
    replicas: &[Replica],
    from: u64,
    mut visit: impl FnMut(&Entry),
) -> Result<Option<Divergence>> {
    let first = replicas.iter().map(|replica| replica.first_index).min().unwrap_or(0).max(from);
    let end = replicas.iter().map(|replica| replica.log_size).max().unwrap_or(0);
    let mut divergence = None;
    for start in (first..end).step_by(PAGE as usize) {
        let pages = try_join_all(replicas.iter().map(|replica| replica.page(start))).await?;
        for index in start..end.min(start + PAGE) {
            let mut holders =
                replicas.iter().zip(&pages).filter_map(|(replica, page)| Some((replica, at(page, index)?)));
            let Some((one, entry)) = holders.next() else { continue };
            visit(entry);
            if let (None, Some((other, rival))) = (&divergence, holders.find(|(_, own)| *own != entry)) {
                let (nodes, entries) = (names([one, other]), [entry.clone(), rival.clone()]);
                divergence = Some(Divergence::Entry { index, nodes, entries });
            }
        }
    }
    Ok(divergence)
}

fn at(page: &[Entry], index: u64) -> Option<&Entry> {
    page.get(index.checked_sub(page.first()?.index)? as usize)
}

impl Replica {
    /// What it has of the page at `start`, with no gaps.
    async fn page(&self, start: u64) -> Result<Vec<Entry>> {
        let (name, end) = (&self.name, self.log_size.min(start + PAGE));
        let (mut page, mut next) = (Vec::new(), start.max(self.first_index));
        while next < end {
            let entries = match patiently(|| self.client.log_hashes(next, (end - next) as usize)).await {
                // It goes on pruning while it is read.
                Err(error) if error.code() == Some(ErrorCode::Pruned) => {
                    let first_index = patiently(|| self.client.status()).await?.first_index;
                    ensure!(
                        first_index > next,
                        "{name}'s log starts at {first_index}, yet entry {next} is pruned"
                    );
                    (page, next) = (Vec::new(), first_index);
                    continue;
                }
                entries => entries.with_context(|| format!("cannot read {name}'s log"))?,
            };
            ensure!(!entries.is_empty(), "{name} reports {} entries but serves only {next}", self.log_size);
            for entry in entries {
                ensure!(entry.index == next, "{name} serves entry {} in place of entry {next}", entry.index);
                page.push(entry);
                next += 1;
            }
        }
        Ok(page)
    }
}
