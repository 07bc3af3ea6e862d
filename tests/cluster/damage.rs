//! Files that are damaged, missing or stale, under stopped nodes and running ones. The storage crate's own tests try
//! each file in each way.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use sheaf_client::{Client, Error};

use crate::by_hand::ByHand;
use crate::support::{
    Background, Cluster, Run, assert_one_log_holds, commit, commit_through_each, epoch_of, in_repository,
    until, until_epoch,
};

const DAMAGED: &str = "the database is damaged";

/// The only validator of its network.
struct Solo {
    network: ByHand,
    node: Client,
}

impl Solo {
    fn new() -> Self {
        let network = ByHand::new();
        let node = network.init("solo", &[]);
        network.found(&["solo"]);
        Self { network, node }
    }

    async fn run(&self) -> Background {
        let mut process = self.network.run("solo");
        process.until_it_says("started").await;
        process
    }

    fn sheaf(&self, args: &[&str]) -> Command {
        self.network.sheaf(&[args, &["--home", "solo"]].concat())
    }

    /// Asserts that the node ends by itself, and says all of `words`.
    async fn refuses_to_run(&self, words: &[&str]) {
        assert_fails_saying(self.network.run("solo"), words).await;
    }

    fn path(&self, name: &str) -> PathBuf {
        self.network.path("solo").join(name)
    }

    fn write_ahead_log(&self) -> (PathBuf, String) {
        let files = contents(&self.path("db")).into_keys();
        let path =
            files.filter(|path| path.extension().is_some_and(|extension| extension == "log")).max().unwrap();
        let name = format!("db/{}", path.file_name().unwrap().display());
        (path, name)
    }
}

async fn assert_fails_saying(mut process: Background, words: &[&str]) {
    assert_eq!(process.exit().await.code(), Some(1), "{}", process.output());
    assert!(
        words.iter().all(|word| process.output().contains(word)),
        "no {words:?} in:\n{}",
        process.output()
    );
}

/// Every file and folder under `dir`, with the time of its last change.
fn contents(dir: &Path) -> BTreeMap<PathBuf, (SystemTime, Vec<u8>)> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        found.extend(if path.is_dir() { contents(&path) } else { BTreeMap::new() });
        found.insert(
            path.clone(),
            (path.metadata().unwrap().modified().unwrap(), fs::read(path).unwrap_or_default()),
        );
    }
    found
}

fn flip_middle_byte(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0xff;
    fs::write(path, bytes).unwrap();
}

fn copy(from: &Path, to: &Path) {
    Command::new("cp").arg("-R").args([from, to]).succeeds();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flipped_byte_in_the_log_is_named_and_refused_and_db_check_writes_nothing() {
    let solo = Solo::new();
    let (nodes, process) = ([solo.node.clone()], solo.run().await);
    let receipts = commit_through_each(&nodes, "before", 100).await;
    solo.sheaf(&["db", "check"]).fails_saying(&["in use"]);
    drop(process);
    let (before, (log, name)) = (contents(&solo.path("")), solo.write_ahead_log());
    assert_eq!(solo.sheaf(&["db", "check"]).json()["entries"], 100);
    assert!(contents(&solo.path("")) == before);

    flip_middle_byte(&log);
    let before = contents(&solo.path("db"));
    solo.sheaf(&["db", "check"]).fails_saying(&[DAMAGED, &name, "remove db/"]);
    solo.refuses_to_run(&[DAMAGED, &name, "remove db/"]).await;
    assert!(contents(&solo.path("db")) == before);

    // With the byte put right, and a write that a loss of power cut short.
    flip_middle_byte(&log);
    let bytes = fs::read(&log).unwrap();
    fs::write(&log, [&bytes[..], &bytes[..20]].concat()).unwrap();
    let _process = solo.run().await;
    assert_one_log_holds(&nodes, &receipts).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_log_that_is_deleted_under_the_only_validator_stops_it_and_loses_nothing() {
    let solo = Solo::new();
    let (nodes, process) = ([solo.node.clone()], solo.run().await);
    let mut receipts = commit_through_each(&nodes, "before", 10).await;
    let (log, name) = solo.write_ahead_log();
    fs::remove_file(log).unwrap();
    assert!(solo.node.submit_and_wait("unlinked=1", Duration::from_secs(20)).await.is_err());
    assert_fails_saying(process, &[DAMAGED, &name, "saved from memory"]).await;

    solo.sheaf(&["db", "check"]).succeeds();
    let _process = solo.run().await;
    receipts.push(commit(&solo.node, "after=1").await);
    assert_one_log_holds(&nodes, &receipts).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_whose_read_meets_damage_is_told_the_file_and_then_the_node_stops() {
    let solo = Solo::new();
    let process = solo.run().await;
    commit(&solo.node, format!("large={}", "x".repeat(100_000))).await;
    flip_middle_byte(&solo.path("db/payloads/0-0"));
    let Err(Error::Api(error)) = solo.node.log(0, 1).await else { panic!("the damaged entry was served") };
    assert!(error.status == 500 && error.message.contains("db/payloads/0-0"), "{error}");
    assert_fails_saying(process, &[DAMAGED, "db/payloads/0-0"]).await;
    solo.refuses_to_run(&[DAMAGED, "db/payloads/0-0"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_only_validator_refuses_a_database_that_is_gone_or_older_than_its_signatures() {
    let solo = Solo::new();
    let ([db, older, newer], mut receipts) =
        (["db", "older", "newer"].map(|name| solo.path(name)), Vec::new());
    for kept in [&older, &newer] {
        let process = solo.run().await;
        receipts.push(commit(&solo.node, format!("kept={}", kept.display())).await);
        drop(process);
        copy(&db, kept);
    }
    let words = ["older than what the guardian has signed", "second history", "p2p.peers"];
    for replacement in [None, Some(&older)] {
        fs::remove_dir_all(&db).unwrap();
        replacement.into_iter().for_each(|older| copy(older, &db));
        solo.refuses_to_run(&words).await;
    }
    fs::remove_dir_all(&db).unwrap();
    copy(&newer, &db);
    let _process = solo.run().await;
    receipts.push(commit(&solo.node, "after=1").await);
    assert_one_log_holds(std::slice::from_ref(&solo.node), &receipts).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_whose_database_is_older_than_its_signatures_says_so_and_fetches_the_rest() {
    let cluster = Cluster::up(&[]);
    let (nodes, db, older) = (cluster.nodes(), cluster.home(3).join("db"), cluster.scratch().join("older"));
    let has_said_so = || {
        let log = fs::read_to_string(cluster.home(3).join("node.log")).unwrap();
        log.contains("older than what the guardian has signed")
    };
    cluster.kill(3);
    copy(&db, &older);
    cluster.start(3);
    let receipts = commit_through_each(&nodes, "later", 2).await;
    assert!(!has_said_so());

    cluster.kill(3);
    fs::remove_dir_all(&db).unwrap();
    copy(&older, &db);
    cluster.start(3);
    until("the warning", async || has_said_so()).await;
    assert_one_log_holds(&nodes, &receipts).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_snapshot_that_waits_in_restore_is_dropped_and_replaces_nothing() {
    let solo = Solo::new();
    let (nodes, process) = ([solo.node.clone()], solo.run().await);
    commit(&solo.node, "colour=red").await;
    drop(process);
    copy(&solo.path(""), &solo.network.path("behind"));
    let process = solo.run().await;
    solo.network.end_epoch(&["solo"], &solo.node);
    until_epoch(&nodes, 1).await;
    drop(process);
    solo.sheaf(&["snapshot", "export", "snapshot"]).succeeds();

    // The file has a header, a record of its network, the one checkpoint and the body.
    let file = fs::read(solo.network.path("snapshot")).unwrap();
    let after_record = |at: usize| at + 4 + u32::from_le_bytes(*file[at..].first_chunk().unwrap()) as usize;
    let ends_at = after_record("sheaf-snapshot".len() + 4);
    let (ends, body) = (&file[ends_at..after_record(ends_at)], &file[after_record(ends_at)..]);
    let manifest = sheaf_consensus::Manifest { epoch: sheaf_types::Epoch(1), chunks: Vec::new() };
    let manifest = sheaf_types::encode(&(1u32, manifest));
    let restore = solo.network.path("behind/restore");
    // The guardian has no part in this, and as a validator the copy would end the epoch by itself.
    fs::remove_dir_all(solo.network.path("behind/guardian")).unwrap();
    fs::remove_file(solo.network.path("behind/validator.json")).unwrap();
    for (damaged, words, epoch) in
        [("body", "`body` is altered", 0), ("ends", "`ends` is", 0), ("", "restored", 1)]
    {
        fs::create_dir(&restore).unwrap();
        for (name, bytes) in [("ends", ends), ("body", body), ("manifest", &manifest), ("verified", &[])] {
            let mut bytes = bytes.to_vec();
            bytes.last_mut().filter(|_| name == damaged).into_iter().for_each(|last| *last ^= 1);
            fs::write(restore.join(name), bytes).unwrap();
        }
        let mut process = solo.network.run("behind");
        process.until_it_says("started").await;
        assert!(process.output().contains(words), "{}", process.output());
        assert_eq!(epoch_of(&solo.node).await, epoch);
        assert_eq!(solo.node.kv("colour").await.unwrap().unwrap(), b"red");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_other_file_of_a_home_is_named_when_it_is_spoilt() {
    let solo = Solo::new();
    drop(solo.run().await);
    for name in ["node.toml", "genesis.json", "identity.json", "validator.json", "execution.json"] {
        let (path, whole) = (solo.path(name), fs::read(solo.path(name)).unwrap());
        flip_middle_byte(&path);
        solo.refuses_to_run(&[name]).await;
        fs::write(&path, vec![0; whole.len()]).unwrap();
        solo.refuses_to_run(&[name]).await;
        fs::write(&path, whole).unwrap();
    }

    // This is a sound key, and not the validator's.
    fs::copy(in_repository("tests/fixtures/format-1/solo/identity.json"), solo.path("identity.json"))
        .unwrap();
    assert!(solo.run().await.output().contains("identity.json holds neither"));
}
