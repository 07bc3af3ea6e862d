//! An epoch from its opening to its handover: when it ends, and what the next one will be.

use std::sync::Arc;

use sheaf_types::{
    Change, Charter, Committee, Digest, EpochState, Handover, Order, Slot, Stake, SystemTransaction,
    TreeHash, ValidatorIndex,
};

use crate::governance::{amend, with_stakes};
use crate::{Carry, Progress, Rejection, Reputation, SlotEnd, Tally};

pub(crate) struct Course {
    pub progress: Progress,
    /// The next epoch's charter, as it stands.
    pub draft: Arc<Charter>,
    /// Of the epochs before this one.
    pub reputation: Reputation,
}

impl Course {
    pub fn new(committee: &Committee, reputation: Reputation) -> Self {
        let opening = committee.opening();
        let progress = Progress {
            began_ms: opening.time_ms,
            last_slot: None,
            amended_at: None,
            tallies: vec![Tally::default(); committee.size()],
        };
        Self { progress, draft: Arc::new(opening.state.charter.clone()), reputation }
    }

    pub fn on_block(&mut self, lane: ValidatorIndex) {
        if let Some(tally) = self.progress.tallies.get_mut(lane.as_usize()) {
            tally.blocks_delivered += 1;
        }
    }

    pub fn on_system(&mut self, slot: Slot, bytes: &[u8], committee: &Committee) -> Result<(), Rejection> {
        let transaction = SystemTransaction::from_bytes(bytes).map_err(|_| Rejection::Malformed)?;
        self.draft = Arc::new(amend(&self.draft, &transaction, committee)?);
        self.progress.amended_at = Some(slot);
        if matches!(&transaction.order, Order::Motion(changes) if changes.contains(&Change::EndEpoch)) {
            self.begin_closing(slot, committee);
        }
        Ok(())
    }

    pub fn close_slot(&mut self, end: &SlotEnd, time_ms: u64, committee: &Committee) {
        let skipped = end.ranking.iter().zip(end.value.iter()).filter(|(_, id)| id.is_none());
        for failed in skipped.map(|(lane, _)| *lane).chain(end.demoted()) {
            if let Some(tally) = self.progress.tallies.get_mut(failed.as_usize()) {
                tally.slots_failed += 1;
            }
        }
        // The genesis has no time, so the first epoch counts from when ledger time leaves zero.
        if self.progress.began_ms == 0 {
            self.progress.began_ms = time_ms;
        }
        if u128::from(time_ms - self.progress.began_ms) >= committee.parameters().epoch_duration.as_millis() {
            self.begin_closing(end.slot(), committee);
        }
    }

    /// A node votes up to a pipeline's depth past what it has applied, and none of those slots is abandoned.
    fn begin_closing(&mut self, slot: Slot, committee: &Committee) {
        self.progress.last_slot.get_or_insert(slot + committee.parameters().pipeline_depth);
    }

    pub fn handover(
        &self,
        carry: &Carry,
        root: TreeHash,
        stakes: &[(String, Stake)],
        committee: &Committee,
    ) -> Handover {
        let [dedup_window, lane_times, reputation] = carry.digests();
        let history = Digest::of("sheaf/history", &(committee.opening().hash, root, reputation));
        let (epoch, charter) = (committee.epoch() + 1, with_stakes(&self.draft, stakes));
        let ranking = carry.reputation.ranking(epoch, &charter, history);
        Handover {
            next: EpochState { epoch, charter, ranking, history },
            dedup_window,
            lane_times,
            reputation,
        }
    }
}
