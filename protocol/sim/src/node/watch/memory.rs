//! What a node may hold in memory.

use sheaf_ledger::{History, Lanes, Tallies};
use sheaf_types::Feature;

use crate::node::Node;
use crate::world::Env;
use crate::{Host, Violation};

impl Node {
    /// Each limit depends on the parameters and on how far the node lags, never on how long it has run.
    pub fn check_memory(&self, env: &Env) -> Result<(), Violation> {
        let (held, parameters) = (self.machines.consensus.footprint(), self.committee().parameters());
        let (depth, lookahead) = (parameters.pipeline_depth as usize, parameters.lookahead() as usize);
        let within = |what, held: usize, limit: usize| match held <= limit {
            true => Ok(()),
            false => Err(Violation::Memory { validator: self.host, what, held, limit }),
        };
        let newest = env.audit.newest_proposal().max(env.audit.newest_vote().1);
        let lag = (newest - self.watch.applied.0).0 as usize;
        within("open slots", held.open_slots, lookahead)?;
        within("decisions", held.decisions, lag + depth)?;
        within("rankings", held.rankings, lag + 2 * depth)?;
        // A restart reloads a lane's newest blocks, lost or not, and the next slot sweeps the lost ones away.
        let is_fresh = self.watch.resumed_from == Some(self.watch.applied);
        let reloaded = if is_fresh { Lanes::capacity(parameters) } else { 0 };
        // With deferred lanes, a chain that the lane has left behind may be attested until its slots expire.
        let own_blocks = self.committee().max_lane_depth() as usize
            * if parameters.has(Feature::DeferredLanes) { 8 } else { 2 };
        let own_limit = reloaded + lag + own_blocks + 2 * depth;
        within("own blocks", held.own_blocks, own_limit)?;
        within("wanted blocks", held.wanted_blocks, 2 * (lookahead + depth) * self.committee().size() + 1)?;
        within("attested blocks", held.attested_blocks, Tallies::MAX_UNCONFIRMED * self.committee().size())?;
        let (opening, oldest) = (self.committee().opening().slot, self.watch.applied + 1 - depth as u64);
        let oldest_judged = self.database().record(oldest).ok().filter(|_| oldest > opening);
        self.committee().validators().zip(held.headers).try_for_each(|(lane, headers)| {
            let tip =
                oldest_judged.as_ref().map_or(opening, |record| record.end.tips[lane.as_usize()].slot).0;
            let is_faulty = env.cast.is_faulty(Host::at(lane, self.committee()));
            // An honest lane has one block a slot.
            let since_tip = if is_faulty { usize::MAX } else { (newest - tip).0 as usize + depth };
            within("headers of one lane", headers, since_tip.min(Lanes::capacity(parameters)))
        })
    }
}
