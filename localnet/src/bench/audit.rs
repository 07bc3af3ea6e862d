//! After the load: do the logs agree, and do they hold what the clients were told?

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use sheaf_client::{Client, Entry, TxHash};

use super::load::{Outcome, SentBatch};
use super::workload::Workload;
use crate::compare::{self, Divergence, Replica};

const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Findings {
    /// Confirmed but not at the index given, or accepted and never committed.
    pub lost: u64,
    /// In the log more than once.
    pub duplicated: u64,
    /// Pruned by every node before they could be looked for.
    pub unaudited: u64,
    pub log_growth: u64,
    pub divergence: Option<Divergence>,
}

/// The first eight bytes of a hash: a quarter of the memory, and still no chance match to speak of.
type Fingerprint = [u8; 8];

pub async fn longest_log(nodes: &[Client]) -> Result<u64> {
    Ok(measure(nodes).await?.iter().map(|replica| replica.log_size).max().unwrap_or(0))
}

pub async fn run(
    nodes: &[Client],
    first_index: u64,
    workload: Workload,
    batches: &[SentBatch],
) -> Result<Findings> {
    let replicas = caught_up(nodes).await.context("cannot check the logs")?;
    let mut log = Vec::new();
    let note = |entry: &Entry| {
        log.resize((entry.index - first_index) as usize, None);
        log.push(Some(fingerprint(&entry.hash)));
    };
    let divergence = compare::everything(&replicas, first_index, note).await?;
    let end = replicas.iter().map(|replica| replica.log_size).max().unwrap_or(0);
    log.resize(end.saturating_sub(first_index) as usize, None);
    Ok(Findings {
        divergence,
        log_growth: log.len() as u64,
        ..reconcile(&log, first_index, workload, batches)
    })
}

async fn measure(nodes: &[Client]) -> Result<Vec<Replica>> {
    try_join_all(nodes.iter().map(|node| Replica::measure(node.url(), node.clone()))).await
}

/// The nodes, once each has all that any had when the load ended.
async fn caught_up(nodes: &[Client]) -> Result<Vec<Replica>> {
    let (goal, began) = (longest_log(nodes).await?, Instant::now());
    loop {
        let replicas = measure(nodes).await?;
        let Some(Replica { name, log_size, .. }) = replicas.iter().find(|replica| replica.log_size < goal)
        else {
            return Ok(replicas);
        };
        ensure!(
            began.elapsed() < CATCH_UP_TIMEOUT,
            "{name} has only {log_size} of {goal} entries, {CATCH_UP_TIMEOUT:?} after the load"
        );
        tokio::time::sleep(POLL).await;
    }
}

/// `log` has `None` for what is pruned.
fn reconcile(
    log: &[Option<Fingerprint>],
    first_index: u64,
    workload: Workload,
    batches: &[SentBatch],
) -> Findings {
    let mut sorted: Vec<_> = log.iter().flatten().copied().collect();
    sorted.sort_unstable_by_key(|print| u64::from_be_bytes(*print));
    let repeated: Vec<_> = sorted.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]).collect();
    let at = |index: u64| log.get(index.checked_sub(first_index)? as usize);

    let mut findings = Findings::default();
    for batch in batches {
        for (position, hash) in workload.hashes(batch.numbers.clone()).iter().enumerate() {
            let print = fingerprint(hash);
            let (is_found, may_be_pruned) = match &batch.outcome {
                Outcome::Committed(indexes) => {
                    let entry = at(indexes[position]);
                    (entry == Some(&Some(print)), entry == Some(&None))
                }
                Outcome::TimedOut => (sorted.binary_search(&print).is_ok(), sorted.len() < log.len()),
                Outcome::Refused | Outcome::Unknown => (true, false),
            };
            findings.lost += u64::from(!is_found && !may_be_pruned);
            findings.unaudited += u64::from(!is_found && may_be_pruned);
            findings.duplicated += u64::from(repeated.binary_search(&print).is_ok());
        }
    }
    findings
}

fn fingerprint(hash: &TxHash) -> Fingerprint {
    std::array::from_fn(|position| hash.as_bytes()[position])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lost_and_duplicated_transactions_are_found() {
        let workload = Workload::new(1, 64);
        let prints: Vec<_> = workload.hashes(0..10).iter().map(fingerprint).collect();
        let batch = |numbers, outcome| SentBatch { numbers, counted: true, outcome };
        let batches = [
            batch(0..2, Outcome::Committed(vec![100, 101])),
            batch(2..3, Outcome::TimedOut),
            batch(3..4, Outcome::Refused),
            batch(4..5, Outcome::Unknown),
        ];
        let cases: [(&str, &[usize], u64, u64); 6] = [
            ("all is well", &[0, 1, 2], 0, 0),
            ("a stranger repeats its own", &[0, 1, 2, 9, 9], 0, 0),
            ("accepted and never committed", &[0, 1], 1, 0),
            ("not where the client was told", &[1, 0, 2], 2, 0),
            ("an empty log", &[], 3, 0),
            ("committed again", &[0, 1, 2, 1, 4, 4, 4], 0, 2),
        ];
        for (case, numbers, lost, duplicated) in cases {
            let log: Vec<_> = numbers.iter().map(|&number| Some(prints[number])).collect();
            let findings = reconcile(&log, 100, workload, &batches);
            assert_eq!((findings.lost, findings.duplicated), (lost, duplicated), "{case}");
        }

        let findings = reconcile(&[None, Some(prints[9])], 100, workload, &batches);
        assert_eq!(
            (findings.unaudited, findings.lost),
            (2, 1),
            "pruning excuses only what it may have hidden"
        );
    }
}
