//! Holds a slot's second round back for a moment, in case the last inputs make it needless.
//!
//! See "The unanimous round" in docs/protocol.md.

use std::time::Duration;

use sheaf_types::{Committee, Position, Round, Slot, Time, ValidatorIndex, Vote};

/// A hold lasts as long as the work that it may save: checking a certificate, and signing a vote. No machine reads a
/// clock while it works, so that is reckoned as a check on an idle core, and some signatures' time for a busy one.
const IDLE_CHECK: Duration = Duration::from_millis(2);
const SIGNATURES_OF_WORK: u32 = 6;
/// No hold is longer than one part in this many of Δ.
const PARTS_OF_DELTA: u32 = 16;
/// Each signature's time has one part in this many of the mean.
const SMOOTHING: u32 = 8;
/// A validator that never votes in time wastes one hold in this many slots.
const LONGEST_PAUSE_SLOTS: u64 = 64;

/// Decides for how long a node's slots are held, and pauses the holds while they are wasted.
#[derive(Default)]
pub(crate) struct HoldPolicy {
    /// How long a vote has lately taken, from the request to the signature.
    signing_time: Duration,
    /// The last wasted hold kept this many slots from being held, and the last of them is `paused_until`.
    pause_slots: u64,
    paused_until: Slot,
}

impl HoldPolicy {
    pub fn on_signed_after(&mut self, took: Duration) {
        self.signing_time = (self.signing_time * (SMOOTHING - 1) + took) / SMOOTHING;
    }

    fn length(&self, slot: Slot, committee: &Committee) -> Option<Duration> {
        let work = IDLE_CHECK + SIGNATURES_OF_WORK * self.signing_time;
        (slot > self.paused_until).then(|| work.min(committee.parameters().delta / PARTS_OF_DELTA))
    }
}

/// One slot's hold. A slot is held once at most.
pub(super) struct Hold {
    ends_at: Time,
    /// Inputs that decide by this time show a hold that was a little short, and not one that was wasted.
    near_miss_until: Time,
    /// Peers' second votes wait here, one from each, as checking their grounds is the very work that is put off.
    /// This is `None` once the hold is given up.
    kept: Option<Vec<Vote>>,
}

impl Hold {
    /// Returns `None` while the holds are paused.
    pub fn begin(slot: Slot, policy: &HoldPolicy, now: Time, committee: &Committee) -> Option<Self> {
        let length = policy.length(slot, committee)?;
        Some(Self { ends_at: now + length, near_miss_until: now + 2 * length, kept: Some(Vec::new()) })
    }

    pub fn deadline(&self) -> Option<Time> {
        self.kept.is_some().then_some(self.ends_at)
    }

    /// Gives the vote back if the hold is over.
    pub fn keep(&mut self, vote: Vote) -> Option<Vote> {
        let Some(kept) = &mut self.kept else { return Some(vote) };
        if kept.iter().all(|earlier| earlier.signer != vote.signer) {
            kept.push(vote);
        }
        None
    }

    pub fn drop_vote_of(&mut self, signer: ValidatorIndex) {
        self.kept.iter_mut().for_each(|kept| kept.retain(|vote| vote.signer != signer));
    }

    /// Ends the hold, and returns the votes that waited.
    pub fn give_up(&mut self) -> Vec<Vote> {
        self.kept.take().unwrap_or_default()
    }

    /// Tells the policy how the hold went, in a slot that is decided `now` at `decided_at`.
    pub fn review(self, decided_at: Position, now: Time, policy: &mut HoldPolicy) {
        if decided_at.round != Round::FIRST || now > self.near_miss_until {
            policy.pause_slots = (2 * policy.pause_slots).clamp(1, LONGEST_PAUSE_SLOTS);
            policy.paused_until = policy.paused_until.max(decided_at.slot + policy.pause_slots);
        } else if self.kept.is_some() {
            policy.pause_slots /= 2;
        }
    }
}
