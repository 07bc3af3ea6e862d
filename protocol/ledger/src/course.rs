//! An epoch from its opening to its handover: when it ends, and what the next one will be.

use std::sync::Arc;

use sheaf_types::{
    Change, Charter, Committee, Digest, EpochState, Feature, Handover, Order, Slot, Stake, SystemTransaction,
    TreeHash, ValidatorIndex,
};

use crate::governance::{amend, with_stakes};
use crate::{Carry, DeferralState, Probations, Progress, Rejection, Reputation, SlotEnd, Tally};

/// While a lane is deferred an epoch lasts at least this many times Δ, as its attestations end with the epoch.
const SHORTEST_WITH_DEFERRAL: u32 = 8;

pub(crate) struct Course {
    pub progress: Progress,
    /// The next epoch's charter, as it stands.
    pub draft: Arc<Charter>,
    /// Of the epochs before this one.
    pub reputation: Reputation,
    /// As of the last slot that was closed.
    pub deferral: Arc<DeferralState>,
}

impl Course {
    pub fn new(committee: &Committee, reputation: Reputation, probations: &Probations) -> Self {
        let opening = committee.opening();
        let progress = Progress {
            began_ms: opening.time_ms,
            last_slot: None,
            amended_at: None,
            tallies: vec![Tally::default(); committee.size()],
        };
        let deferral = Arc::new(DeferralState::opening(probations, committee));
        Self { progress, draft: Arc::new(opening.state.charter.clone()), reputation, deferral }
    }

    pub fn on_block(&mut self, slot: Slot, lane: ValidatorIndex) {
        if let Some(tally) = self.progress.tallies.get_mut(lane.as_usize()) {
            tally.blocks_delivered += 1;
            // A deferred lane's entry is ⊥ by rule, and each block that it delivers makes up for one.
            let is_deferred = self.deferral.schedule.deferred_in(slot).contains(lane);
            tally.slots_failed = tally.slots_failed.saturating_sub(is_deferred.into());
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

    pub fn close_slot(
        &mut self,
        end: &SlotEnd,
        deferral: Arc<DeferralState>,
        time_ms: u64,
        committee: &Committee,
    ) {
        self.deferral = deferral;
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
        let (parameters, is_any_deferred) =
            (committee.parameters(), self.deferral.schedule.serving().next().is_some());
        let shortest = parameters.delta * if is_any_deferred { SHORTEST_WITH_DEFERRAL } else { 0 };
        if u128::from(time_ms - self.progress.began_ms) >= parameters.epoch_duration.max(shortest).as_millis()
        {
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
        // The last proposer can try transactions until the root suits it. Nobody can change this seed, and knowing it
        // ahead is of no use, as the ranking is public before the epoch's first slot in any case.
        let seed = match committee.parameters().has(Feature::GuardedHandover) {
            true => Digest::of("sheaf/ranking-seed", &(committee.genesis(), epoch)),
            false => history,
        };
        let ranking = carry.reputation.ranking(epoch, &charter, seed);
        Handover {
            next: EpochState { epoch, charter, ranking, history },
            dedup_window,
            lane_times,
            reputation,
        }
    }
}
