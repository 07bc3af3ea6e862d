use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use sheaf_fixtures::{genesis, id, keys};
use sheaf_keystore::SafetyFile;
use sheaf_safety::{Guardian, Request, SafetyData, SafetyStore};
use sheaf_types::{CachedVerifier, Epoch, EpochProof, Parameters, Slot, ValidatorIndex};
use tempfile::TempDir;

use crate::{assert_fails, create};

const SECTOR: usize = 512;

struct Saver {
    file: SafetyFile,
    last: SafetyData,
}

impl SafetyStore for Saver {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        self.last = data.clone();
        self.file.save(data).map_err(|error| error.to_string())
    }
}

struct Record {
    dir: PathBuf,
    _parent: TempDir,
}

impl Record {
    fn new() -> Self {
        let parent = TempDir::new().expect("a temporary directory");
        Self { dir: create(parent.path(), None).0.path().to_owned(), _parent: parent }
    }

    /// Signs a block for each slot, with one save for each range, and gives what was saved last.
    fn sign(&self, ranges: impl IntoIterator<Item = std::ops::RangeInclusive<u64>>) -> SafetyData {
        let (file, data) = SafetyFile::open(&self.dir).expect("it opens");
        let mut saver = Saver { file, last: data.clone() };
        let genesis = genesis(&[1], Parameters { pipeline_depth: 256, ..Parameters::default() });
        let proof = Box::new(EpochProof { genesis: Some(genesis), checkpoints: Vec::new() });
        let mut guardian =
            Guardian::new(vec![Box::new(keys(0))], Arc::new(CachedVerifier::default()), None, data);
        drop(guardian.handle(Request::Initialize { proof, name: "v0".into() }).expect("it starts"));
        let block = |slot| Request::Proposal {
            epoch: Epoch(0),
            author: ValidatorIndex(0),
            slot: Slot(slot),
            roots: vec![id('a')],
        };
        for slots in ranges {
            let mut held: Vec<_> =
                slots.map(|slot| guardian.handle(block(slot)).expect("it signs")).collect();
            guardian.release(held.pop().expect("a slot"), &mut saver).expect("it saves");
        }
        saver.last
    }

    fn load(&self) -> SafetyData {
        SafetyFile::open(&self.dir).expect("it opens").1
    }

    fn bytes(&self) -> Vec<u8> {
        fs::read(self.dir.join("safety.dat")).expect("it is there")
    }

    fn replace(&self, bytes: &[u8]) {
        fs::write(self.dir.join("safety.dat"), bytes).expect("it is writable");
    }
}

#[test]
fn each_save_is_what_opens_next_even_when_the_file_must_grow() {
    let record = Record::new();
    assert_eq!(record.load(), SafetyData::for_new_keys());
    let first_size = record.bytes().len();
    for first in (1..=200).step_by(25) {
        let saved = record.sign((first..first + 25).map(|slot| slot..=slot));
        assert_eq!(record.load(), saved);
    }
    assert!(record.bytes().len() > first_size);
}

#[test]
fn a_save_that_lost_power_after_any_one_sector_leaves_the_save_before() {
    let record = Record::new();
    record.sign([1..=40]);
    let (before, old) = (record.load(), record.bytes());
    record.sign([41..=80]);
    let new = record.bytes();
    assert_ne!(record.load(), before);

    let changed: Vec<_> = (0..new.len())
        .step_by(SECTOR)
        .map(|at| at..at + SECTOR)
        .filter(|sector| old[sector.clone()] != new[sector.clone()])
        .collect();
    assert!(changed.len() > 2);
    for sector in changed {
        for (base, patch) in [(&old, &new), (&new, &old)] {
            let mut torn = base.clone();
            torn[sector.clone()].copy_from_slice(&patch[sector.clone()]);
            record.replace(&torn);
            assert_eq!(record.load(), before);
        }
    }
}

#[test]
fn a_flipped_bit_is_refused_and_never_taken_for_a_torn_save() {
    let record = Record::new();
    record.sign([1..=40]);
    record.sign([41..=80]);
    let sound = record.bytes();
    for at in (4096..sound.len()).step_by(397) {
        let mut corrupt = sound.clone();
        corrupt[at] ^= 1;
        record.replace(&corrupt);
        assert_fails(SafetyFile::open(&record.dir), "corrupt");
    }
}

#[test]
fn a_truncated_foreign_future_or_missing_file_is_refused_by_name() {
    let record = Record::new();
    let sound = record.bytes();
    for length in [0, 20, 4096, sound.len() / 2, sound.len() - 1] {
        record.replace(&sound[..length]);
        assert_fails(SafetyFile::open(&record.dir), "truncated");
    }
    record.replace(&vec![0; sound.len()]);
    assert_fails(SafetyFile::open(&record.dir), "not a guardian's record");
    record.replace(&[&sound[..12], &[2], &sound[13..]].concat());
    assert_fails(SafetyFile::open(&record.dir), "version 2");
    fs::remove_file(record.dir.join("safety.dat")).unwrap();
    assert_fails(SafetyFile::open(&record.dir), "never recreated");
}

#[test]
fn two_guardians_cannot_open_one_record() {
    let record = Record::new();
    let first = SafetyFile::open(&record.dir).unwrap();
    assert_fails(SafetyFile::open(&record.dir), "another guardian is using");
    assert_eq!(SafetyFile::peek(&record.dir).unwrap(), first.1);
    drop(first);
    record.load();
}
