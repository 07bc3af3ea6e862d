//! Verifies and assembles peers' blocks, and has them stored.

use std::sync::Arc;

use actix::{Actor, Context, Handler};
use sheaf_consensus::Event;
use sheaf_net::Permit;
use sheaf_shred::{Assembler, Piece, Progress};
use sheaf_types::BlockRef;

use crate::router::Received;
use crate::wiring::{Enter, Wiring};

pub(crate) struct ShredValidator {
    assembler: Assembler,
    wiring: Arc<Wiring>,
}

impl ShredValidator {
    pub fn new(tips: &[BlockRef], wiring: Arc<Wiring>) -> Self {
        Self { assembler: Assembler::new(wiring.committee.clone(), wiring.me, tips), wiring }
    }

    /// The first event for the replica takes the peer's permit along.
    fn report(&self, progress: Progress, permit: &mut Option<Permit>) {
        let wiring = &self.wiring;
        let mut tell_replica = |event| wiring.tell_replica_holding(event, permit.take());
        match progress {
            Progress::Started { lane, slot } => tell_replica(Event::BlockStarted { lane, slot }),
            Progress::Relay(parcel) => {
                wiring.metrics.relayed.inc();
                wiring.send_parcel(parcel);
            }
            Progress::Equivocation(evidence) => wiring.accuse(evidence),
            Progress::Complete(block) => wiring.write_block(block.into()),
            Progress::Dead { lane, slot, cause } => {
                tracing::debug!(
                    validator = wiring.committee.name(lane),
                    slot = slot.0,
                    "a block is broken: {cause}"
                );
                wiring.metrics.dead_slots.with_label_values(&[wiring.committee.name(lane)]).inc();
                wiring.note_dead_block(slot, lane);
                tell_replica(Event::BlockDead { lane, slot });
            }
        }
    }
}

impl Actor for ShredValidator {
    type Context = Context<Self>;
}

impl Handler<Received> for ShredValidator {
    type Result = ();

    fn handle(&mut self, Received { bytes, mut permit, .. }: Received, _: &mut Context<Self>) {
        let Some(piece) = Piece::decode(&bytes) else { return self.wiring.metrics.count_drop("malformed") };
        // A peer's first block can come before the replica has reported from this epoch.
        let decided = self.wiring.replica.lock().decided.max(self.wiring.committee.opening().slot);
        match self.assembler.add(piece, decided) {
            Ok(progress) => progress.into_iter().for_each(|progress| self.report(progress, &mut permit)),
            Err(rejected) => self.wiring.metrics.count_drop(&rejected.to_string()),
        }
    }
}

impl Handler<Enter> for ShredValidator {
    type Result = ();

    fn handle(&mut self, Enter(wiring): Enter, _: &mut Context<Self>) {
        *self = Self::new(&wiring.committee.opening_tips(), wiring);
    }
}
