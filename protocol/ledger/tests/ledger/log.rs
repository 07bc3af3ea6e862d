use std::time::Duration;

use sheaf_fixtures::{Network, assert_encoding, value};
use sheaf_ledger::{Appended, Ledger, Placement, SlotRecord, WindowSlot};
use sheaf_types::{BlockRef, Committee, Parameters, Slot, Stake, TxId, ValidatorIndex};

use crate::harness::{block, slot_end};

/// A window of 100 ms and 4 ids.
fn committee(stakes: &[Stake]) -> Committee {
    let parameters =
        Parameters { dedup_window: Duration::from_millis(100), dedup_max_ids: 4, ..Parameters::default() };
    Network::new(stakes, parameters).committee
}

/// A ledger whose transactions are single letters, and all that storage would keep of it.
struct Log {
    ledger: Ledger,
    records: Vec<SlotRecord>,
    ids: Vec<TxId>,
}

impl Log {
    fn new(stakes: &[Stake]) -> Self {
        Self { ledger: Ledger::new(committee(stakes)), records: Vec::new(), ids: Vec::new() }
    }

    fn append(&mut self, lane: u16, time_ms: u64, letters: &str) -> Appended {
        let slot = self.records.len() as u64 + 1;
        let block = BlockRef { lane: ValidatorIndex(lane), ..block(slot, 'a') };
        let appended = self.ledger.append(Slot(slot), block, time_ms, letters.as_bytes().chunks(1));
        self.ids.extend(&appended.segment.ids);
        appended
    }

    fn close(&mut self) -> SlotRecord {
        let record = self.ledger.close_slot(slot_end(self.records.len() as u64 + 1, &[block(1, 'a')]));
        self.records.push(record.clone());
        record
    }

    /// A slot of one block from lane 0. Gives the letters that entered the log.
    fn slot(&mut self, time_ms: u64, letters: &str) -> String {
        let segment = self.append(0, time_ms, letters).segment;
        self.close();
        segment.select(letters.chars()).collect()
    }

    fn stored(&self) -> (SlotRecord, Vec<WindowSlot>, Vec<TxId>) {
        let last = self.records.last().expect("a slot has closed").clone();
        let slot = |record: &SlotRecord| WindowSlot {
            slot: record.end.slot(),
            time_ms: record.time_ms,
            log_size: record.log_size,
        };
        let ids = self.ids[last.window_start as usize..].to_vec();
        (last, self.records.iter().map(slot).collect(), ids)
    }
}

#[test]
fn a_copy_within_a_block_a_slot_or_the_window_is_skipped_and_points_to_its_original() {
    let mut log = Log::new(&[1, 1]);
    log.slot(1, "ab");
    log.slot(1, "");
    log.append(0, 1, "c");
    let Appended { segment, copies } = log.append(1, 1, "dbdce");
    let copy = |letter: &[u8], slot, index| (TxId::of(letter), Placement { slot: Slot(slot), index });
    assert_eq!(copies, [copy(b"b", 1, 1), copy(b"d", 3, 3), copy(b"c", 3, 2)]);
    assert_eq!((segment.first_index, segment.end_index(), &segment.skipped[..]), (3, 5, &[1, 2, 3][..]));
    assert_eq!(segment.ids, [TxId::of(b"d"), TxId::of(b"e")]);
    assert_eq!(segment.select("dbdce".chars()).collect::<String>(), "de");
}

#[test]
fn an_id_is_remembered_for_exactly_the_window_and_a_copy_does_not_renew_it() {
    let mut log = Log::new(&[1]);
    assert_eq!(log.slot(1000, "a"), "a");
    assert_eq!(log.slot(1100, "ab"), "b");
    assert_eq!(log.slot(1101, "a"), "", "the edge moves only at the slot's end");
    assert_eq!(log.slot(1101, "ab"), "a");
}

#[test]
fn only_the_newest_ids_are_remembered_but_all_of_an_open_slots() {
    let mut log = Log::new(&[1]);
    assert_eq!(log.slot(1, "abcdefa"), "abcdef");
    assert_eq!(log.slot(1, "cb"), "b");
    assert_eq!(log.slot(1, "dc"), "c");
}

#[test]
fn what_commits_before_the_ledger_has_a_time_is_not_forgotten_when_it_gets_one() {
    let (mut log, now) = (Log::new(&[1, 2]), 1_800_000_000_000);
    log.append(0, now, "a");
    assert_eq!(log.close().time_ms, 0);
    log.append(1, now, "b");
    assert_eq!(log.close().time_ms, now);
    assert_eq!(log.slot(now, "a"), "");
    log.append(1, now + 101, "");
    assert_eq!(log.close().window_start, 2);
}

#[test]
fn time_is_the_latest_that_over_half_of_the_stake_has_reached() {
    for (stakes, median) in [([1, 1, 1, 1], 20), ([1, 1, 1, 2], 30), ([1, 1, 1, 4], 40), ([3, 1, 1, 1], 10)] {
        let mut log = Log::new(&stakes);
        for lane in 0..4 {
            log.append(lane, 10 * u64::from(lane + 1), "");
        }
        assert_eq!(log.close().time_ms, median, "{stakes:?}");
    }
}

#[test]
fn one_wild_clock_does_not_move_time_and_no_clocks_move_it_back() {
    let mut log = Log::new(&[1; 4]);
    for (times, expected) in [([u64::MAX, 50, 50, 50], 50), ([0, 60, 60, 60], 60), ([5, 5, 5, 5], 60)] {
        for (lane, time_ms) in (0..).zip(times) {
            log.append(lane, time_ms, "");
        }
        assert_eq!(log.close().time_ms, expected);
    }
}

#[test]
fn a_ledger_that_resumes_after_every_slot_equals_one_that_never_stops() {
    let (stakes, mut copies) = ([2, 1, 1], 0);
    let committee = committee(&stakes);
    for seed in 0..40 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut steady, mut resumed) = (Log::new(&stakes), Log::new(&stakes));
        for slot in 0..60 {
            for _ in 0..rng.u8(..3) {
                let (lane, time_ms) = (rng.u16(..3), 1000 + 30 * slot + rng.u64(..80));
                let letters: String = (0..rng.u8(..3)).map(|_| rng.char('a'..='h')).collect();
                let (ours, theirs) =
                    (steady.append(lane, time_ms, &letters), resumed.append(lane, time_ms, &letters));
                copies += ours.copies.len();
                assert_eq!((ours.segment, ours.copies), (theirs.segment, theirs.copies), "seed {seed}");
            }
            assert_eq!(steady.close(), resumed.close(), "seed {seed}");
            let (last, slots, ids) = resumed.stored();
            resumed.ledger = Ledger::resume(committee.clone(), &last, slots, ids).unwrap();
        }
    }
    assert!(copies > 100);
}

#[test]
fn it_does_not_resume_from_a_window_that_is_incomplete_or_impossible() {
    type Change = fn(&mut SlotRecord, &mut Vec<WindowSlot>, &mut Vec<TxId>);
    let mut log = Log::new(&[1]);
    log.slot(10, "ab");
    log.slot(20, "c");
    let resumes = |change: Change| {
        let (mut last, mut slots, mut ids) = log.stored();
        change(&mut last, &mut slots, &mut ids);
        Ledger::resume(committee(&[1]), &last, slots, ids).is_some()
    };
    let changes: [Change; 6] = [
        |_, _, ids| ids.truncate(2),
        |_, _, ids| ids.push(ids[0]),
        |_, slots, _| slots.truncate(1),
        |_, slots, _| slots[0].time_ms = 21,
        |last, _, _| last.time_ms = 19,
        |last, _, _| last.lane_times_ms.clear(),
    ];
    assert!(resumes(|_, _, _| {}));
    for (case, change) in changes.into_iter().enumerate() {
        assert!(!resumes(change), "case {case}");
    }
}

#[test]
fn a_short_value_demotes_the_validator_ranked_just_after_it() {
    let mut end = slot_end(1, &[]);
    assert_eq!(end.demoted(), Some(ValidatorIndex(3)));
    end.value = value("a--d");
    assert_eq!(end.demoted(), None);
}

#[test]
fn stored_records_keep_their_encodings() {
    let mut log = Log::new(&[1]);
    log.slot(7, "uvwxyz");
    assert_encoding(&log.append(0, 9, "aba").segment, "9d88376df43e07dc");
    assert_encoding(&log.close(), "cef0471e4a456578");
}
