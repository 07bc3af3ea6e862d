//! Verifies and assembles peers' blocks, and has them stored.

use std::sync::Arc;

use actix::{Actor, Context, Handler};
use sheaf_consensus::Event;
use sheaf_net::Permit;
use sheaf_shred::{Assembler, Progress};
use sheaf_types::decode;

use crate::instance_manager::Input;
use crate::network::Received;
use crate::wiring::Wiring;

pub(crate) struct ShredValidator {
    assembler: Assembler,
    wiring: Arc<Wiring>,
}

impl ShredValidator {
    pub fn new(assembler: Assembler, wiring: Arc<Wiring>) -> Self {
        Self { assembler, wiring }
    }

    /// The first event for the replica takes the peer's permit along.
    fn report(&self, progress: Progress, permit: &mut Option<Permit>) {
        let wiring = &self.wiring;
        let mut tell_replica =
            |event| wiring.instance_manager.do_send(Input { event, permit: permit.take() });
        match progress {
            Progress::Started { lane, slot } => tell_replica(Event::BlockStarted { lane, slot }),
            Progress::Relay(parcel) => {
                wiring.metrics.relayed.inc();
                wiring.send_parcel(parcel);
            }
            Progress::Equivocation(evidence) => wiring.accuse(evidence),
            Progress::Complete(block) => wiring.storage.write_block(block.into()),
            Progress::Dead { lane, slot, cause } => {
                tracing::debug!(validator = wiring.name(lane), slot = slot.0, "a block is broken: {cause}");
                wiring.metrics.dead_slots.with_label_values(&[wiring.name(lane)]).inc();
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

    fn handle(&mut self, Received(frame): Received, _: &mut Context<Self>) {
        let Ok(piece) = decode(&frame.bytes) else { return self.wiring.metrics.count_drop("malformed") };
        let mut permit = Some(frame.permit);
        match self.assembler.add(piece, self.wiring.replica.decided()) {
            Ok(progress) => progress.into_iter().for_each(|progress| self.report(progress, &mut permit)),
            Err(rejected) => self.wiring.metrics.count_drop(&rejected.to_string()),
        }
    }
}
