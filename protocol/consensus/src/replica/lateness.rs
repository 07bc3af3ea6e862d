//! Measures by how much each lane's blocks trail a quorum's (docs/protocol.md, "Deferring a lane").

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_types::{BlockRef, Committee, Observations, Signers, Slot, Stake, Time, ValidatorIndex};

/// A shorter wait is within the noise of a busy host, however short its links are.
const NOISE: Duration = Duration::from_millis(20);
/// Each slot's time to a quorum has this share in the mean.
const SMOOTHING: u32 = 8;
/// These count as so many message delays of lateness. No honest validator equivocates, so that is the most.
const DELAYS_FOR_A_MISMATCH: u32 = 2;
const DELAYS_FOR_AN_EQUIVOCATION: u32 = 16;

#[derive(Default)]
pub(super) struct Lateness {
    slots: BTreeMap<Slot, Arrivals>,
    unreported: BTreeMap<ValidatorIndex, Duration>,
    /// How long a quorum's blocks have lately taken, from this node's start. Faulty validators cannot hold that up.
    time_to_quorum: Duration,
    /// One message delay, as last measured. A lane may trail by this much and not be late.
    tolerance: Duration,
    next_check: Option<Time>,
    has_new_quorum: bool,
}

#[derive(Default)]
struct Arrivals {
    started_at: Option<Time>,
    /// The lanes whose block is here, and those that are excused.
    accounted: Signers,
    stake: Stake,
    /// When this node had started the slot and had a quorum's blocks.
    quorum_at: Option<Time>,
    /// The lanes that are still missing have been charged for the time up to this.
    charged_to: Time,
}

/// A block that is late and has not come.
pub(super) struct Overdue {
    pub lane: ValidatorIndex,
    pub slot: Slot,
    /// Since a quorum's blocks were in.
    pub waited: Duration,
}

impl Lateness {
    pub fn tolerance(&self) -> Duration {
        self.tolerance
    }

    pub fn deadline(&self) -> Option<Time> {
        self.next_check
    }

    /// `delay` is that of a message from a quorum.
    pub fn on_started(&mut self, slot: Slot, delay: Duration, now: Time, committee: &Committee) {
        let delta = committee.parameters().delta;
        // Distance explains two delays, if this node started first. The rest is load, under which blocks spread out.
        let queueing = self.time_to_quorum.saturating_sub(2 * delay);
        self.tolerance = (delay.max(NOISE.min(delta / 4)) + 2 * queueing).min(delta);
        self.slots.entry(slot).or_default().started_at = Some(now);
        self.look_for_quorum(slot, now, committee);
    }

    /// Takes a block that is here with its ancestors. It counts if its slot is undecided, or is being measured.
    pub fn on_block(&mut self, block: BlockRef, is_undecided: bool, now: Time, committee: &Committee) {
        if is_undecided {
            self.slots.entry(block.slot).or_default();
        }
        let Some(arrivals) = self.slots.get_mut(&block.slot) else { return };
        if !arrivals.accounted.insert(block.lane) {
            return;
        }
        arrivals.stake += committee.stake(block.lane);
        if arrivals.quorum_at.is_some() && now > arrivals.charged_to {
            *self.unreported.entry(block.lane).or_default() += now - arrivals.charged_to;
        }
        self.look_for_quorum(block.slot, now, committee);
    }

    /// Charges the lanes that are late, for as long as a slot would wait for them, and returns their blocks. A lane
    /// that `is_watched` turns down is excused.
    pub fn check(
        &mut self,
        is_watched: impl Fn(ValidatorIndex, Slot) -> bool,
        decided: Slot,
        now: Time,
        committee: &Committee,
    ) -> Vec<Overdue> {
        let (mut overdue, parameters) = (Vec::new(), committee.parameters());
        if !std::mem::take(&mut self.has_new_quorum) && self.next_check.is_none_or(|due| now < due) {
            return overdue;
        }
        let (is_due, mut next_check) = (self.next_check.is_some_and(|due| due <= now), None::<Time>);
        self.slots.retain(|&slot, arrivals| {
            let Some(quorum_at) = arrivals.quorum_at else { return slot + parameters.lookahead() > decided };
            let end = quorum_at + 2 * parameters.delta;
            let mut missing: Vec<_> =
                committee.validators().filter(|lane| !arrivals.accounted.contains(*lane)).collect();
            for excused in missing.extract_if(.., |lane| !is_watched(*lane, slot)) {
                arrivals.accounted.insert(excused);
            }
            if is_due && now >= arrivals.charged_to {
                for &lane in &missing {
                    *self.unreported.entry(lane).or_default() += now.min(end) - arrivals.charged_to;
                    overdue.push(Overdue { lane, slot, waited: now - quorum_at });
                }
                arrivals.charged_to = now;
            }
            let is_open = !missing.is_empty() && arrivals.charged_to < end;
            let due = if arrivals.charged_to > now {
                arrivals.charged_to
            } else {
                arrivals.charged_to + self.tolerance / 2
            };
            next_check = next_check.into_iter().chain(is_open.then_some(due)).min();
            is_open
        });
        self.next_check = next_check;
        overdue
    }

    /// This node's input for a lane was not what the slot decided. That costs a slot its fast path, or this node a
    /// repair, whether or not the node had waited.
    pub fn on_mismatch(&mut self, lane: ValidatorIndex) {
        *self.unreported.entry(lane).or_default() += DELAYS_FOR_A_MISMATCH * self.tolerance;
    }

    pub fn on_equivocation(&mut self, lane: ValidatorIndex) {
        *self.unreported.entry(lane).or_default() += DELAYS_FOR_AN_EQUIVOCATION * self.tolerance;
    }

    /// Returns what this node's next block reports.
    pub fn report(&mut self) -> Vec<(ValidatorIndex, u8)> {
        let step = (self.tolerance / Observations::STEPS_PER_DELAY.into()).as_micros().max(1);
        let steps = |late: Duration| u8::try_from(late.as_micros() / step).unwrap_or(u8::MAX);
        let reports =
            std::mem::take(&mut self.unreported).into_iter().map(|(lane, late)| (lane, steps(late)));
        reports.filter(|(_, steps)| *steps > 0).collect()
    }

    fn look_for_quorum(&mut self, slot: Slot, now: Time, committee: &Committee) {
        if let Some(arrivals @ Arrivals { quorum_at: None, .. }) = self.slots.get_mut(&slot)
            && let Some(started_at) = arrivals.started_at
            && arrivals.stake >= committee.quorum()
        {
            self.time_to_quorum = (self.time_to_quorum * (SMOOTHING - 1) + (now - started_at)) / SMOOTHING;
            (arrivals.quorum_at, arrivals.charged_to) = (Some(now), now + self.tolerance);
            self.has_new_quorum = true;
        }
    }
}
