//! When a node hands its transactions to a validator, instead of proposing them.

use sheaf_types::{Feature, Time, ValidatorIndex};

use super::signing::Guardian;
use super::{Action, Replica};

/// A node forwards its transactions once it has lagged for this many times Δ. A faulty validator could reorder them,
/// so it is a last resort.
const LAG_BEFORE_FORWARDING: u32 = 8;

impl Replica {
    pub(super) fn is_forwarding(&self) -> bool {
        self.guardian == Guardian::Away || self.is_lagging
    }

    /// A node that is a little behind still gets its transactions in by its own lane.
    pub(super) fn on_proposed(&mut self) {
        if self.chain.decided() <= self.chain.applied() + self.committee.parameters().lookahead() {
            self.lagging_since = None;
        }
    }

    /// Forwards a batch if one is due. Returns when this node will have lagged for long enough, if it lags.
    pub(super) fn forward(&mut self, now: Time) -> Option<Time> {
        let parameters = self.committee.parameters();
        // Only a chained batch can be refused for being stale, which a lagging node's may be.
        let lags = self.is_syncing() && parameters.has(Feature::ChainedForwarding);
        self.lagging_since = lags.then(|| self.lagging_since.unwrap_or(now));
        let gives_up_at = self.lagging_since.map(|since| since + LAG_BEFORE_FORWARDING * parameters.delta);
        self.is_lagging = gives_up_at.is_some_and(|at| at <= now);
        if self.pacer.has_transactions() && (self.is_lagging || (self.is_forwarding() && !self.is_syncing()))
        {
            self.hand_over();
        }
        gives_up_at.filter(|at| *at > now)
    }

    /// Without chained batches, a node first hears from a validator that it has missed nothing. Otherwise it
    /// could repeat a transaction that committed so long ago that the ledger has forgotten it.
    fn hand_over(&mut self) {
        let parameters = self.committee.parameters();
        let level = self.chain.applied() + parameters.tolerated_lag();
        // A chained batch says how far its sender had got, and the validator judges that for itself.
        let is_level = |peer: &ValidatorIndex| match parameters.has(Feature::ChainedForwarding) {
            true => self.presence.is_connected(*peer),
            false => self.presence.decided_by(*peer).is_some_and(|slot| slot <= level),
        };
        let mut validators: Vec<_> = self.committee.validators().filter(is_level).collect();
        let recent = self.chain.delivered() - 2 * parameters.pipeline_depth;
        let is_proposing = |peer: &ValidatorIndex| self.chain.lanes.tips()[peer.as_usize()].slot >= recent;
        if validators.iter().any(is_proposing) {
            validators.retain(is_proposing);
        }
        if !validators.is_empty() {
            self.pacer.on_forwarded();
            self.outbox.push(Action::Forward(validators));
        }
    }
}
