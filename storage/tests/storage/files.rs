//! Each file of a closed database, damaged in each way. It must be refused by name, or have lost nothing.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use sheaf_storage::{AppState, LogEntry, LogPage, Store, StoreError};
use sheaf_types::{Epoch, Parameters};

use crate::chain::{Chain, brief};

/// The files of a database, by their paths within it.
pub type Files = BTreeMap<String, Vec<u8>>;

pub fn files_of(chain: &Chain) -> Files {
    let names = ["", "payloads/"].into_iter().flat_map(|folder| {
        let entries = fs::read_dir(chain.dir.path().join(folder)).unwrap();
        entries.map(move |entry| format!("{folder}{}", entry.unwrap().file_name().display()))
    });
    names.filter_map(|name| Some((name.clone(), fs::read(chain.dir.path().join(name)).ok()?))).collect()
}

fn lay_out(files: &Files, dir: &Path) {
    fs::remove_dir_all(dir).unwrap();
    fs::create_dir_all(dir.join("payloads")).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(dir.join(name), bytes).unwrap());
}

pub fn logs(files: &Files) -> Vec<String> {
    files.keys().filter(|name| name.ends_with(".log")).cloned().collect()
}

pub fn whole_log(store: &Store) -> Result<Vec<LogEntry>, StoreError> {
    store.read_log(LogPage {
        indexes: store.first_index()..store.log_size()?,
        payload_bytes: Some(usize::MAX),
    })
}

/// It has tables, a blob file, payloads and two write-ahead logs that are both needed.
pub fn with_every_kind_of_file() -> Chain {
    let mut chain = Chain::new(brief(10));
    chain.run_to(1, 3, 1000);
    chain.restart();
    chain.run_to(2, 3, 1000);
    // Pruning flushes some tables and not others, which starts a new log.
    chain.store().prune(Epoch(1)).unwrap();
    let writes = chain.next_slot(&[vec![7; 40_000].into()]);
    chain.store().commit(&writes).unwrap();
    ["a", "b"].into_iter().for_each(|letters| chain.commit(letters));
    let files = files_of(&chain);
    assert_eq!(logs(&files).len(), 2, "{:?}", files.keys());
    assert!([".sst", ".blob", "payloads/"].iter().all(|kind| files.keys().any(|name| name.contains(kind))));
    chain
}

/// A closed database, and the log that it must never give less of.
struct Trial {
    chain: Chain,
    files: Files,
    log: Vec<LogEntry>,
}

impl Trial {
    fn of(mut chain: Chain) -> Self {
        let log = whole_log(chain.store()).unwrap();
        chain.close();
        Self { files: files_of(&chain), chain, log }
    }

    /// Returns the error, or asserts that the log is whole. `None` stands for a file that is missing.
    fn with(&self, name: &str, content: Option<Vec<u8>>) -> Option<String> {
        let (mut files, dir) = (self.files.clone(), self.chain.dir.path());
        files.remove(name);
        files.extend(content.map(|content| (name.to_owned(), content)));
        lay_out(&files, dir);
        let read = Store::open_read_only(dir, self.chain.genesis.clone(), true).and_then(|store| {
            store.check(|_| {})?;
            whole_log(&store)
        });
        assert!(files_of(&self.chain) == files, "reading has changed the database");
        read.map(|log| assert!(log == self.log, "entries are lost with {name}"))
            .err()
            .map(|error| error.to_string())
    }

    #[track_caller]
    fn assert_named(&self, name: &str, content: Option<Vec<u8>>, how: &str) {
        let error = self.with(name, content).unwrap_or_else(|| panic!("{name} passes when {how}"));
        assert!(error.contains(name) && error.contains("remove db/"), "{name}, {how}: {error}");
    }
}

fn flipped(bytes: &[u8], at: usize) -> Option<Vec<u8>> {
    let mut bytes = bytes.to_vec();
    bytes[at] ^= 0xff;
    Some(bytes)
}

/// Returns the offset of each record in a log or manifest of under 32 KiB.
fn record_starts(bytes: &[u8]) -> Vec<usize> {
    let next = |at: &usize| Some(at + 7 + usize::from(u16::from_le_bytes([bytes[at + 4], bytes[at + 5]])));
    std::iter::successors(Some(0), |at| next(at).filter(|next| *next < bytes.len())).collect()
}

#[test]
fn every_file_that_holds_data_is_named_when_it_is_missing_cut_short_zeroed_or_flipped() {
    let trial = Trial::of(with_every_kind_of_file());
    for (name, bytes) in trial.files.iter().filter(|(_, bytes)| !bytes.is_empty()) {
        let is_needless = ["LOG", "OPTIONS", "IDENTITY", "SYNCED"].iter().any(|kind| name.starts_with(kind));
        // A table's first block is data, while nothing reads parts of its end.
        let flipped_at = if name.ends_with(".sst") { 5 } else { bytes.len() / 2 };
        for (how, content) in [
            ("missing", None),
            ("empty", Some(Vec::new())),
            ("cut short", Some(bytes[..bytes.len() / 2].to_vec())),
            ("zeroed", Some(vec![0; bytes.len()])),
            ("flipped", flipped(bytes, flipped_at)),
        ] {
            match name {
                _ if is_needless => assert_eq!(trial.with(name, content), None, "{name}, {how}"),
                // Which of two logs is missing cannot always be told.
                name if name.ends_with(".log") && matches!(how, "missing" | "empty") => {
                    assert!(trial.with(name, content).unwrap().contains(".log"))
                }
                name if name.ends_with(".blob") && how == "missing" => {
                    assert!(trial.with(name, content).unwrap().contains(".blob"))
                }
                _ => trial.assert_named(name, content, how),
            }
        }
    }
}

#[test]
fn a_log_is_refused_whichever_record_is_flipped_or_cut_off() {
    let trial = Trial::of(with_every_kind_of_file());
    for name in logs(&trial.files) {
        let bytes = &trial.files[&name];
        for start in record_starts(bytes) {
            for (offset, part) in [(0, "checksum"), (4, "length"), (6, "kind"), (30, "data")] {
                trial.assert_named(&name, flipped(bytes, start + offset), &format!("{part} at {start}"));
            }
            let error = trial.with(&name, Some(bytes[..start].to_vec()));
            assert!(
                error.as_ref().is_some_and(|error| error.contains(".log")),
                "{name} cut at {start}: {error:?}"
            );
        }
    }
}

#[test]
fn a_manifest_that_is_cut_at_any_record_is_named_or_has_lost_nothing() {
    let mut chain = with_every_kind_of_file();
    chain.store().prune(Epoch(1)).unwrap();
    chain.commit("c");
    let trial = Trial::of(chain);
    let (name, bytes) = trial.files.iter().rfind(|(name, _)| name.starts_with("MANIFEST")).unwrap();
    for start in record_starts(bytes) {
        // RocksDB takes a record that claims to go past the end for a torn one.
        let error = trial.with(name, flipped(bytes, start + 5));
        assert!(
            error.as_ref().is_none_or(|error| error.contains(name) || error.contains(".sst")),
            "{error:?}"
        );
        // If it lists a table that has been compacted away, that is the file which is named.
        let error = trial.with(name, Some(bytes[..start].to_vec()));
        assert!(
            error.as_ref().is_none_or(|error| error.contains(name) || error.contains(".sst")),
            "{error:?}"
        );
    }
}

#[test]
fn an_older_copy_of_any_one_file_is_refused_or_does_no_harm() {
    let mut chain = with_every_kind_of_file();
    let mut older = vec![files_of(&chain)];
    chain.restart();
    for letter in [8, 9] {
        older.push(files_of(&chain));
        let writes = chain.next_slot(&[vec![letter; 40_000].into()]);
        chain.store().commit(&writes).unwrap();
    }
    let trial = Trial::of(chain);
    for (name, bytes) in older.iter().flatten().filter(|(name, bytes)| trial.files.get(*name) != Some(bytes))
    {
        let error = trial.with(name, Some(bytes.clone()));
        assert!(error.as_ref().is_none_or(|error| error.contains(name)), "{name}: {error:?}");
    }
}

#[test]
fn without_its_mark_as_the_first_release_left_it_a_log_is_refused_if_later_syncs_prove_the_damage() {
    let mut chain = Chain::new(Parameters::default());
    (b'a'..b'k').for_each(|letter| chain.commit(&char::from(letter).to_string()));
    let mut trial = Trial::of(chain);
    trial.files.remove("SYNCED");
    let name = &logs(&trial.files)[0];
    let bytes = &trial.files[name];
    trial.assert_named(name, flipped(bytes, record_starts(bytes)[5] + 30), "flipped");
}

#[test]
fn whatever_a_loss_of_power_leaves_of_the_writes_after_the_last_sync_the_database_opens_whole() {
    let mut chain = with_every_kind_of_file();
    let (synced, log) = (files_of(&chain), whole_log(chain.store()).unwrap());
    let state = AppState::new(chain.store().clone());
    for slot in 1..4 {
        let mut changes = state.change(2);
        changes.set(&[slot], &[slot; 700], |_| {}).unwrap();
        changes.commit(slot.into(), None).unwrap();
    }
    drop(state);
    // The sync of this one is the one that never returns.
    chain.commit("z");
    chain.close();
    let name = logs(&synced).pop().unwrap();
    let (written, durable) = (files_of(&chain).remove(&name).unwrap(), synced[&name].len());

    let cut = (durable..written.len()).step_by(331).map(|end| written[..end].to_vec());
    let holed = (durable..written.len()).step_by(512).map(|start| {
        let mut bytes = written.clone();
        bytes[start..written.len().min(start + 512)].fill(0);
        bytes
    });
    let padded = [0, 0x5a].map(|filler| [&written[..durable], &[filler; 40_000]].concat());
    for torn in cut.chain(holed).chain(padded) {
        let mut files = synced.clone();
        files.insert(name.clone(), torn);
        lay_out(&files, chain.dir.path());
        // The second start meets what the first has made of it.
        for _ in 0..2 {
            chain.restart();
            assert_eq!(whole_log(chain.store()).unwrap()[..log.len()], log);
        }
        chain.close();
    }
}

#[test]
fn a_write_that_outlived_an_earlier_one_in_a_loss_of_power_is_not_replayed_over_the_gap() {
    let mut chain = Chain::new(Parameters::default());
    chain.commit("a");
    let (mut files, state) = (files_of(&chain), AppState::new(chain.store().clone()));
    for slot in [1, 2] {
        let mut changes = state.change(0);
        changes.set(&[slot], b"value", |_| {}).unwrap();
        changes.commit(slot.into(), None).unwrap();
    }
    drop(state);
    chain.close();
    let written = files_of(&chain).remove(&logs(&files)[0]).unwrap();
    files.insert("000099.log".into(), written[*record_starts(&written).last().unwrap()..].to_vec());
    lay_out(&files, chain.dir.path());
    for _ in 0..2 {
        chain.restart();
        assert_eq!(AppState::new(chain.store().clone()).get(&[2]).unwrap(), None);
        assert_eq!(whole_log(chain.store()).unwrap().len(), 1);
    }
}

#[test]
fn a_database_whose_creation_was_cut_short_is_finished() {
    let mut chain = Chain::new(Parameters::default());
    chain.close();
    lay_out(&Files::new(), chain.dir.path());
    drop(rocksdb::DB::open_default(chain.dir.path()).unwrap());
    chain.restart();
    chain.commit("a");
}

#[test]
fn a_directory_that_cannot_be_made_is_named() {
    let chain = Chain::new(Parameters::default());
    let path: PathBuf = chain.dir.path().join("CURRENT/db");
    let error = Store::open(&path, chain.genesis.clone(), true).err().unwrap().to_string();
    assert!(error.contains("cannot write") && error.contains("CURRENT/db"), "{error}");
}
