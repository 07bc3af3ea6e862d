//! A ledger, driven from slot to slot and from epoch to epoch as a node's executor drives it.

use std::sync::Arc;
use std::time::Duration;

use sheaf_fixtures::{Network, at, id, value};
use sheaf_ledger::{
    AppError, Appended, Application, CommittedSlot, Deferral, Ledger, Rejection, SlotEnd, SlotRecord,
};
use sheaf_types::{
    BlockRef, CachedVerifier, Checkpoint, Committee, Handover, Opening, Parameters, Position, Slot, Stake,
    SystemTransaction, ValidatorIndex,
};

use crate::disk::Disk;

/// Epochs of a second and a pipeline of two slots, with a window of 100 ms and 4 ids.
pub fn brief() -> Parameters {
    Parameters {
        pipeline_depth: 2,
        epoch_duration: Duration::from_secs(1),
        dedup_window: Duration::from_millis(100),
        dedup_max_ids: 4,
        ..Parameters::default()
    }
}

/// It gives whatever answers the test has put in it.
#[derive(Default)]
pub struct App {
    pub hash: Vec<u8>,
    pub stakes: Vec<(String, Stake)>,
}

impl Application for App {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(None)
    }

    fn apply(&mut self, _: &CommittedSlot<'_>) -> Result<(), AppError> {
        Ok(())
    }

    fn query(&self, _: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(None)
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(self.hash.clone())
    }

    fn stakes(&self) -> Result<Vec<(String, Stake)>, AppError> {
        Ok(self.stakes.clone())
    }
}

pub struct Node {
    pub committee: Committee,
    /// From the checkpoint that opened the epoch.
    pub handover: Option<Handover>,
    pub ledger: Ledger,
    pub disk: Disk,
    pub app: App,
    tips: Vec<BlockRef>,
    deferral: Deferral,
}

impl Node {
    pub fn new(stakes: &[Stake]) -> Self {
        Self::of(Network::new(stakes, brief()).committee)
    }

    pub fn of(committee: Committee) -> Self {
        Self {
            handover: None,
            ledger: Ledger::new(committee.clone()),
            disk: Disk::default(),
            app: App::default(),
            tips: committee.opening_tips(),
            deferral: Deferral::opening(&Default::default(), &committee),
            committee,
        }
    }

    pub fn open_slot(&self) -> Slot {
        self.disk.records.keys().next_back().map_or(Slot(1), |last| *last + 1)
    }

    pub fn last_record(&self) -> &SlotRecord {
        self.disk.records.values().next_back().expect("a slot has closed")
    }

    pub fn append_bytes(&mut self, lane: u16, time_ms: u64, transactions: &[Vec<u8>]) -> Appended {
        let slot = self.open_slot();
        let block = BlockRef { slot, lane: ValidatorIndex(lane), id: id(char::from(b'a' + lane as u8)) };
        let appended = self.ledger.append(slot, block, time_ms, transactions.iter().map(Vec::as_slice));
        self.tips[usize::from(lane)] = block;
        self.disk.ids.extend((appended.segment.first_index..).zip(appended.segment.ids.iter().copied()));
        self.disk.subtrees.extend(appended.subtrees.iter().copied());
        appended
    }

    /// A block whose transactions are single letters.
    pub fn append(&mut self, lane: u16, time_ms: u64, letters: &str) -> Appended {
        self.append_bytes(lane, time_ms, &Vec::from_iter(letters.bytes().map(|letter| vec![letter])))
    }

    /// A block of lane 0 with one system transaction, which leaves the time as it is.
    pub fn submit(&mut self, transaction: &SystemTransaction) -> Result<(), Rejection> {
        self.append_bytes(0, 0, &[transaction.to_bytes()]).verdicts.remove(0).1
    }

    /// Ends a slot whose value has an id for every lane.
    pub fn close(&mut self) -> SlotRecord {
        self.close_with(&"a".repeat(self.committee.size()))
    }

    /// The value's entries are in the order of the lanes.
    pub fn close_with(&mut self, letters: &str) -> SlotRecord {
        let slot = self.open_slot();
        let end = SlotEnd {
            decided_at: Position { slot, ..at(1, 2) },
            ranking: self.committee.validators().collect(),
            value: value(letters),
            tips: self.tips.clone(),
        };
        let record = self.ledger.close_slot(end.clone(), self.deferral.close_slot(&end, &self.committee));
        self.disk.records.insert(slot, record.clone());
        self.disk.carries.extend(self.ledger.carry().map(|carry| (record.epoch + 1, carry)));
        record
    }

    /// A slot of one block from lane 0. Gives the letters that entered the log.
    pub fn slot(&mut self, time_ms: u64, letters: &str) -> String {
        let segment = self.append(0, time_ms, letters).segment;
        self.close();
        segment.select(letters.chars()).collect()
    }

    /// That of the last slot, if it has one.
    pub fn checkpoint(&self) -> Option<Arc<Checkpoint>> {
        let applied = self.ledger.report(self.last_record(), &self.app, None).expect("the application works");
        applied.checkpoint.map(|executed| executed.checkpoint)
    }

    pub fn enter(&mut self) {
        let end = self.checkpoint().expect("the last slot has a checkpoint");
        let opening = Opening::after(&end).expect("the epoch has ended");
        self.committee =
            Committee::new(opening, &CachedVerifier::default()).expect("the next epoch is valid");
        (self.handover, self.tips) = (end.handover.clone(), self.committee.opening_tips());
        self.deferral =
            Deferral::opening(&self.ledger.carry().expect("the epoch has ended").probations, &self.committee);
        self.ledger.enter(self.committee.clone());
    }

    /// Lets a second pass in each slot until the epoch ends, and enters the next.
    pub fn finish_epoch(&mut self) {
        while !self.ledger.has_ended() {
            let time_ms = 1000 * self.open_slot().0;
            self.committee.validators().for_each(|lane| drop(self.append(lane.0, time_ms, "")));
            self.close();
        }
        self.enter();
    }

    pub fn resume_from(&self, disk: &Disk) -> Result<Ledger, String> {
        Ledger::resume(self.committee.clone(), self.handover.as_ref(), disk)
    }

    pub fn restart(&mut self) {
        self.ledger = self.resume_from(&self.disk).expect("the disk is whole");
    }
}
