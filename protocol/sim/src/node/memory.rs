//! What a node may hold in memory.

use sheaf_ledger::Lanes;

use super::Node;
use crate::Violation;
use crate::world::Env;

impl Node {
    /// Each limit depends on the parameters and on how far the node lags, never on how long it has run.
    pub fn check_memory(&self, env: &Env) -> Result<(), Violation> {
        let (held, parameters) = (self.replica.footprint(), env.committee.parameters());
        let (depth, lookahead) = (parameters.pipeline_depth as usize, parameters.lookahead() as usize);
        let within = |what, held: usize, limit: usize| match held <= limit {
            true => Ok(()),
            false => Err(Violation::Memory { validator: self.me, what, held, limit }),
        };
        let newest = env.audit.newest_proposal().max(env.audit.newest_vote());
        let lag = (newest - self.applied().0).0 as usize;
        within("open slots", held.open_slots, lookahead)?;
        within("decisions", held.decisions, lag + depth)?;
        within("rankings", held.rankings, lag + 2 * depth)?;
        within("own blocks", held.own_blocks, lag + 2 * parameters.max_lane_depth() as usize + 2 * depth)?;
        within("wanted blocks", held.wanted_blocks, (lookahead + depth) * env.committee.size() + 1)?;
        env.committee.validators().zip(held.headers).try_for_each(|(lane, headers)| {
            let oldest_judged = self.disk.slots.len().checked_sub(depth).map(|index| &self.disk.slots[index]);
            let tip = oldest_judged.map_or(0, |record| record.end.tips[lane.as_usize()].slot.0);
            // An honest lane has one block a slot.
            let since_tip =
                if env.cast.is_faulty(lane) { usize::MAX } else { (newest - tip).0 as usize + depth };
            within("headers of one lane", headers, since_tip.min(Lanes::capacity(parameters)))
        })
    }
}
