//! Gathers a slot's blocks into this node's input.

use sheaf_ledger::{Lanes, Verdict};
use sheaf_types::{BlockRef, Committee, Digest, Slot, Stake, Time, ValidatorIndex, Vector};

use super::Context;
use crate::replica::{Action, Message, Outbox, SlotTiming};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Offer {
    Awaited,
    /// On disk, but its lane has not been judged yet.
    Stored(Digest),
    /// Judging it again is pointless until this ancestor, or a rival of it, is here.
    Lacking(Digest, BlockRef),
    Accepted(Digest),
    Skipped,
}

/// What each validator has offered for one slot. The first block or the first fault counts.
pub(crate) struct Offers {
    slot: Slot,
    lanes: Vec<Offer>,
    /// When to stop waiting; `None` until this node has started the slot.
    deadline: Option<Time>,
    /// When to ask for the blocks that have not come; `None` before the start, and once it is done.
    reminder: Option<Time>,
    started_at: Time,
    /// When a quorum's blocks were in, and until when each other lane kept this node waiting.
    quorum_at: Option<Time>,
    stragglers: Vec<(ValidatorIndex, Option<Time>)>,
    given: Option<Vector>,
}

impl Offers {
    pub fn new(slot: Slot, committee: &Committee) -> Self {
        let (deadline, reminder, started_at, quorum_at, stragglers) = Default::default();
        let lanes = vec![Offer::Awaited; committee.size()];
        Self { slot, lanes, deadline, reminder, started_at, quorum_at, stragglers, given: None }
    }

    pub fn start(&mut self, now: Time, committee: &Committee) {
        if self.deadline.is_none() {
            let delta = committee.parameters().delta;
            (self.reminder, self.deadline) = (Some(now + delta), Some(now + 2 * delta));
            self.started_at = now;
        }
    }

    /// Halfway through the wait, asks each proposer whose block is late to send it directly. Faulty relays
    /// can cut a node off from an honest block, and without its id repair cannot help. Returns when it is due.
    pub fn remind(&mut self, cx: &mut Context<'_>) -> Option<Time> {
        if self.reminder.take_if(|due| *due <= cx.now).is_some() {
            let late =
                (0..).map(ValidatorIndex).zip(&self.lanes).filter(|(_, offer)| **offer == Offer::Awaited);
            late.filter(|(lane, _)| cx.presence.is_connected(*lane) && !cx.deferred.contains(*lane))
                .for_each(|(lane, _)| cx.outbox.send(lane, Message::MissingBlock(self.slot)));
        }
        self.reminder
    }

    pub fn stored(&mut self, block: BlockRef) {
        self.replace_awaited(block.lane, Offer::Stored(block.id));
    }

    pub fn skip(&mut self, lane: ValidatorIndex) {
        self.replace_awaited(lane, Offer::Skipped);
    }

    /// The ancestors for which the last call of [`Offers::input`] was waiting.
    pub fn missing_ancestors(&self) -> impl Iterator<Item = BlockRef> {
        self.lanes.iter().filter_map(|offer| match offer {
            Offer::Lacking(_, ancestor) => Some(*ancestor),
            _ => None,
        })
    }

    /// The input, once every block worth waiting for is in; else when to ask again at the latest.
    pub fn input(
        &mut self,
        ranking: &[ValidatorIndex],
        lanes: &Lanes,
        cx: &mut Context<'_>,
    ) -> Result<Vector, Option<Time>> {
        let deadline = self.deadline.ok_or(None)?;
        self.judge(lanes, cx.outbox);
        let Context { committee, presence, deferred, now, .. } = *cx;
        let wait_for = |lane: &ValidatorIndex| match self.lanes[lane.as_usize()] {
            _ if deferred.contains(*lane) => now,
            Offer::Awaited => presence.expected_until(*lane, deadline),
            Offer::Stored(_) | Offer::Lacking(..) => deadline,
            Offer::Accepted(_) | Offer::Skipped => now,
        };
        let is_awaited = |lane: &ValidatorIndex| wait_for(lane) > now;
        if self.quorum_at.is_none() {
            let is_in = |lane: &ValidatorIndex| matches!(self.lanes[lane.as_usize()], Offer::Accepted(_));
            let stake: Stake = committee.validators().filter(is_in).map(|lane| committee.stake(lane)).sum();
            if stake >= committee.quorum() {
                self.quorum_at = Some(now);
                self.stragglers =
                    committee.validators().filter(is_awaited).map(|lane| (lane, None)).collect();
            }
        }
        for (_, until) in self.stragglers.iter_mut().filter(|(lane, _)| !is_awaited(lane)) {
            until.get_or_insert(now);
        }
        if let Some(until) = ranking.iter().map(wait_for).max().filter(|until| *until > now) {
            return Err(Some(until));
        }
        let entry = |lane: &ValidatorIndex| match self.lanes[lane.as_usize()] {
            Offer::Accepted(id) if !deferred.contains(*lane) => Some(id),
            _ => None,
        };
        Ok(self.given.insert(ranking.iter().map(entry).collect()).clone())
    }

    /// Returns the input, once it has been made.
    pub fn given(&self) -> Option<&Vector> {
        self.given.as_ref()
    }

    /// Returns how the time went in a slot that is decided `now`, if this node saw a quorum's blocks come in.
    pub fn timing(&self, now: Time) -> Option<SlotTiming> {
        let quorum_at = self.quorum_at?;
        let waits = self.stragglers.iter().map(|(lane, until)| (*lane, until.unwrap_or(now) - quorum_at));
        Some(SlotTiming { total: now - self.started_at, waits: waits.collect() })
    }

    fn judge(&mut self, lanes: &Lanes, outbox: &mut Outbox) {
        for (lane, offer) in (0..).map(ValidatorIndex).zip(&mut self.lanes) {
            let id = match *offer {
                Offer::Stored(id) => id,
                Offer::Lacking(id, ancestor) if lanes.holds_any(lane, ancestor.slot) => id,
                _ => continue,
            };
            match lanes.judge(BlockRef { slot: self.slot, lane, id }) {
                Some(Verdict::Ready) => *offer = Offer::Accepted(id),
                Some(Verdict::BrokenLink) => {
                    *offer = Offer::Skipped;
                    outbox.push(Action::WrongParent { lane, slot: self.slot });
                }
                Some(Verdict::Void | Verdict::OverCap) => *offer = Offer::Skipped,
                Some(Verdict::Missing(ancestor)) => *offer = Offer::Lacking(id, ancestor),
                None => {}
            }
        }
    }

    fn replace_awaited(&mut self, lane: ValidatorIndex, offer: Offer) {
        if let Some(awaited @ Offer::Awaited) = self.lanes.get_mut(lane.as_usize()) {
            *awaited = offer;
        }
    }
}
