mod binaries;
mod cluster;
mod command;
mod http;
mod load;
mod permit;
mod progress;

use std::fmt::Debug;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use sheaf_client::{Client, Committed, Entry, TxHash};
use tempfile::TempDir;

pub use self::binaries::{abci_kvstore, build_workspace, localnet, localnet_path, sheaf, sheaf_path, tool};
pub use self::cluster::Cluster;
pub use self::command::{Background, KilledOnDrop, Run, is_running, program_of};
pub use self::http::{Http, get_json};
pub use self::load::Load;
pub use self::permit::Permit;
pub use self::progress::{
    epoch_of, until_epoch, until_not_signing, until_problem, until_signing, until_well,
};

/// How long anything may take. It only turns a hang into a failure, so it is generous.
pub const PATIENCE: Duration = Duration::from_secs(90);

pub fn scratch_dir() -> TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

pub fn in_repository(path: &str) -> PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name(path)
}

/// Polls until `probe` gives a value.
pub async fn eventually<T>(what: impl Debug, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = probe().await {
            return value;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what:?}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

pub async fn until(what: impl Debug, mut holds: impl AsyncFnMut() -> bool) {
    eventually(what, async || holds().await.then_some(())).await;
}

pub async fn commit(node: &Client, tx: impl AsRef<[u8]>) -> Committed {
    node.submit_and_wait(tx.as_ref().to_vec(), PATIENCE).await.unwrap()
}

/// Commits `count` transactions through each node, from all of them at once, each in its own request.
pub async fn commit_through_each(nodes: &[Client], label: &str, count: usize) -> Vec<Committed> {
    let commits = nodes.iter().enumerate().flat_map(|(position, node)| {
        (0..count).map(move |number| commit(node, format!("{label}-{position}-{number}={number}")))
    });
    futures_util::future::join_all(commits).await
}

/// The value of a series, named with its labels. One that has never been counted is 0.
pub async fn metric(node: &Client, series: &str) -> u64 {
    let metrics = node.metrics().await.unwrap();
    let value = metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value.map_or(0, |value| value.parse().unwrap())
}

/// The first `size` entries of a node's log, once it has them.
pub async fn log_of(node: &Client, size: usize) -> Vec<Entry> {
    log_between(node, 0, size as u64).await
}

/// Returns the entries from index `from` up to `end`, once the node has them.
pub async fn log_between(node: &Client, from: u64, end: u64) -> Vec<Entry> {
    let (mut log, size) = (Vec::new(), (end - from) as usize);
    until(format!("{end} entries at {}", node.url()), async || {
        if log.len() < size {
            log.extend(node.log(from + log.len() as u64, size - log.len()).await.unwrap());
        }
        log.len() == size
    })
    .await;
    log
}

/// Has the operators of these homes end the epoch through `sheaf`, with a motion that sets the default `delta`.
pub fn end_epoch(mut sheaf: Command, node: &Client, homes: impl IntoIterator<Item = PathBuf>) {
    sheaf.args(["params", "set", "delta=250ms", "--now", "--node", node.url()]);
    for home in homes {
        sheaf.arg("--operator-key").arg(home.join("operator.json"));
    }
    sheaf.succeeds();
}

/// Asserts that the nodes share one log, with each acknowledged transaction where its client was
/// told. Returns the log up to the last of those.
pub async fn assert_one_log_holds(nodes: &[Client], acknowledged: &[Committed]) -> Vec<Entry> {
    let size = acknowledged.iter().map(|committed| committed.index + 1).max().unwrap() as usize;
    let log = log_of(&nodes[0], size).await;
    for node in &nodes[1..] {
        let difference = log_of(node, size).await.into_iter().zip(&log).find(|(own, first)| own != *first);
        assert_eq!(difference, None, "{} differs from {}", node.url(), nodes[0].url());
    }
    for committed in acknowledged {
        let entry = &log[committed.index as usize];
        assert_eq!((entry.hash, entry.slot), (committed.hash, committed.slot), "at {}", entry.index);
    }
    let mut seen = std::collections::HashSet::new();
    for (index, entry) in log.iter().enumerate() {
        assert_eq!((entry.index, entry.hash), (index as u64, TxHash::of(&entry.tx)));
        assert!(seen.insert(entry.hash), "{} is in the log twice", entry.hash);
    }
    log
}
