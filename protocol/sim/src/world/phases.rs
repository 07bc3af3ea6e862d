//! The course of a run, and the promises that only time can break.

use std::time::Duration;

use sheaf_types::Slot;

use super::agenda::Due;
use super::{Role, World};
use crate::node::Node;
use crate::{Host, Violation};

/// A settled phase is not over before this many slots have been held to its promises.
const FEWEST_SETTLED_SLOTS: u64 = 4;
/// Restoring has timeouts of its own, which do not depend on Δ. Its longest waits for a faulty peer's chunks.
const RESTORING_TIME: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Unsettled,
    /// Until every honest node has delivered, from every honest lane, a block newer than `frontier`.
    Recovering {
        frontier: Slot,
    },
    /// Every promise holds from slot `first` on.
    Settled {
        first: Slot,
    },
    /// Clients have stopped. Until all that was accepted is in every honest log.
    Draining,
    Over,
}

impl World {
    pub(super) fn review(&mut self) {
        self.check_memory();
        self.govern();
        let elapsed = self.env.now - self.phase_began;
        let allowed = match self.phase {
            Phase::Unsettled => Duration::MAX,
            Phase::Settled { .. } => {
                self.env.scenario.warm_up
                    + self.env.scenario.duration
                    + self.patience()
                    + self.time_to_amend()
            }
            _ => self.patience(),
        };
        if let Some(next) = self.next_phase() {
            (self.phase, self.phase_began) = (next, self.env.now);
            if let Phase::Settled { first } = next {
                self.env.audit.hold_to_fairness_from(first, self.is_liveness_promised);
            }
        } else if elapsed > allowed {
            self.give_up();
        }
        self.env.agenda.add(
            self.env.now + self.env.scenario.latency.max(self.env.scenario.parameters.delta / 4),
            Due::Review,
        );
    }

    fn next_phase(&self) -> Option<Phase> {
        let (frontier, scenario) = (self.env.audit.newest_proposal(), &self.env.scenario);
        match self.phase {
            Phase::Unsettled if scenario.settles_after().is_zero() => Some(Phase::Settled { first: Slot(1) }),
            Phase::Unsettled => {
                (self.env.now.0 > scenario.settles_after()).then_some(Phase::Recovering { frontier })
            }
            Phase::Recovering { frontier: old } => {
                let members = || self.env.audit.newest_committee().members().iter().map(Host::of);
                let is_fresh =
                    |node: &Node| members().all(|host| self.env.cast.is_faulty(host) || node.tip(host) > old);
                // Inputs are judged by the lanes' tips of a pipeline's depth before.
                let first = frontier.max(self.least_applied() + self.env.audit.deepest_pipeline()) + 1;
                self.honest_nodes().all(is_fresh).then_some(Phase::Settled { first })
            }
            Phase::Settled { first } => {
                let is_long_enough = self.env.now - self.phase_began >= scenario.warm_up + scenario.duration
                    && self.operators.done == scenario.amendments.len();
                (is_long_enough
                    && self.least_applied() >= first + FEWEST_SETTLED_SLOTS
                    && self.is_certifying(first))
                .then_some(Phase::Draining)
            }
            Phase::Draining => {
                let awaited = self.env.audit.log_size_awaited();
                let is_done = |node: &Node| node.uncommitted() == 0 && node.log_size() >= awaited;
                (self.honest_nodes().all(is_done) && self.still_diverging().is_none()).then_some(Phase::Over)
            }
            Phase::Over => None,
        }
    }

    fn give_up(&mut self) {
        if self.is_liveness_promised {
            let (waited, slot) = (self.env.now - self.phase_began, self.least_applied() + 1);
            let neglected = self.honest_nodes().find(|node| node.uncommitted() > 0);
            let violation = match (self.phase, neglected) {
                (Phase::Recovering { .. }, _) => Violation::NoRecovery { slot, waited },
                (Phase::Settled { first }, _)
                    if slot > first + FEWEST_SETTLED_SLOTS && !self.is_certifying(first) =>
                {
                    Violation::NoCheckpoint { slot: first, waited }
                }
                (Phase::Draining, Some(node)) => Violation::NeverCommitted {
                    validator: node.host(),
                    count: node.uncommitted(),
                    slot,
                    waited,
                },
                (Phase::Draining, None) if let Some(validator) = self.still_diverging() => {
                    Violation::NeverHalted { validator, waited }
                }
                _ => Violation::NoProgress { slot, waited },
            };
            self.env.audit.report(violation);
        }
        self.phase = Phase::Over;
    }

    /// Each faulty validator can cost each of a few slots a view, and a request for repair its timeout.
    fn patience(&self) -> Duration {
        let scenario = &self.env.scenario;
        let (delta, faulty) =
            (scenario.parameters.delta.max(scenario.latency), self.env.cast.faulty().count() as u32);
        if !self.is_liveness_promised {
            return 16 * (delta + scenario.slow.values().max().copied().unwrap_or_default());
        }
        let slots = (self.env.audit.deepest_pipeline() + FEWEST_SETTLED_SLOTS + 2) as u32;
        let restoring = if scenario.retained_epochs.is_some() { RESTORING_TIME } else { Duration::ZERO };
        restoring
            + 60 * (faulty + 1) * delta
            + slots * scenario.pacing.idle_interval.max(scenario.pacing.slot_interval)
    }

    /// Only a run with wrong clocks waits for a checkpoint, as another may be shorter than their interval.
    fn is_certifying(&self, first: Slot) -> bool {
        !self.env.scenario.has_wrong_clocks || self.env.audit.newest_certified() >= first
    }

    /// Each amendment waits for its epoch's end.
    fn time_to_amend(&self) -> Duration {
        let scenario = &self.env.scenario;
        (scenario.parameters.epoch_duration + self.patience()) * scenario.amendments.len() as u32
    }

    fn still_diverging(&self) -> Option<Host> {
        self.env.cast.playing(Role::Diverging).find(|host| !self.machines[host.as_usize()].has_halted)
    }

    pub(super) fn honest_nodes(&self) -> impl Iterator<Item = &Node> {
        self.env.cast.not_faulty().filter_map(|validator| self.node(validator))
    }

    fn least_applied(&self) -> Slot {
        self.honest_nodes().map(Node::applied).min().unwrap_or(Slot::GENESIS)
    }

    fn check_memory(&mut self) {
        let excess = self.honest_nodes().find_map(|node| node.check_memory(&self.env).err());
        excess.into_iter().for_each(|violation| self.env.audit.report(violation));
    }
}
