//! Behaves while its lane is deferred, and relapses as soon as it is awaited again.

use std::collections::BTreeMap;

use sheaf_consensus::{Message, Packet};
use sheaf_types::{Digest, Entry, Round, Slot, ValidatorIndex, View};

use super::kit::Kit;
use super::publication::Publication;
use super::{lag, split};

#[derive(Default)]
pub(super) struct Alternator {
    /// Its node inputs its own block only in a slot that awaits it.
    own_blocks: BTreeMap<Slot, Digest>,
    is_deferred: bool,
    pardons: u64,
}

impl Alternator {
    /// It lags and splits in turn.
    pub fn publish(&mut self, kit: &mut Kit, block: &Publication) {
        let id = block.parcels.last().and_then(|last| last.piece.root());
        self.own_blocks.extend(id.map(|id| (block.slot, id)));
        self.own_blocks =
            self.own_blocks.split_off(&(block.slot - kit.committee.parameters().pipeline_depth));
        match (self.is_deferred, (self.pardons + kit.temperament(2)) % 2) {
            (true, _) => kit.post(&block.parcels, &block.audience),
            (false, 0) => lag::publish_late(kit, block, &block.audience),
            (false, _) => split::in_halves(kit, block),
        }
    }

    pub fn outgoing(&mut self, kit: &mut Kit, to: Vec<ValidatorIndex>, packet: Packet) {
        if let Packet::Consensus(Message::Vote(vote)) = &packet
            && (vote.position.view, vote.position.round) == (View::FIRST, Round::FIRST)
            && let Some(id) = self.own_blocks.get(&vote.position.slot)
        {
            let is_deferred = !vote.vector.contains(&Entry::Block(*id));
            self.pardons += u64::from(self.is_deferred && !is_deferred);
            self.is_deferred = is_deferred;
            // Votes may come out of order, and an older one says nothing new.
            self.own_blocks = self.own_blocks.split_off(&vote.position.slot);
        }
        if self.is_deferred { kit.send(to, packet) } else { lag::outgoing(kit, to, packet) }
    }
}
