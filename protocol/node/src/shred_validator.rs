//! Verifies, relays and assembles the pieces of peers' blocks, and has the whole blocks stored.

use std::convert::Infallible;
use std::sync::Arc;

use sheaf_consensus::{Event, ReplicaStatus};
use sheaf_shred::{Assembler, Piece, Progress};
use sheaf_types::BlockRef;

use crate::{
    ConsensusInput, Effects, EpochContext, Machine, Now, PeerFrame, Permit, Published, Report, ShredInput,
};

type Out = Effects<Infallible>;

pub struct ShredValidator {
    context: Arc<EpochContext>,
    assembler: Assembler,
    replica: Published<ReplicaStatus>,
}

impl Machine for ShredValidator {
    type Input = ShredInput;
    type Task = Infallible;

    fn on_input(&mut self, input: ShredInput, _: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            ShredInput::Enter(context) => {
                *self = Self::new(&context.committee.opening_tips(), context, self.replica.clone())
            }
            ShredInput::Frame(frame) => self.on_frame(frame, out),
        }
        Ok(())
    }
}

impl ShredValidator {
    /// `tips` holds each lane's last delivered block.
    pub(crate) fn new(
        tips: &[BlockRef],
        context: Arc<EpochContext>,
        replica: Published<ReplicaStatus>,
    ) -> Self {
        Self { assembler: Assembler::new(context.committee.clone(), context.me, tips), context, replica }
    }

    fn on_frame(&mut self, PeerFrame { bytes, mut permit, .. }: PeerFrame, out: &mut Out) {
        let Some(piece) = Piece::decode(&bytes) else { return out.discard("malformed") };
        match self.assembler.add(piece, self.replica.get().decided) {
            Ok(steps) => steps.into_iter().for_each(|progress| self.on_progress(progress, &mut permit, out)),
            Err(rejected) => out.report(Report::PieceRejected(rejected)),
        }
    }

    /// The first event for the replica takes the peer's permit along.
    fn on_progress(&self, progress: Progress, permit: &mut Permit, out: &mut Out) {
        let context = &self.context;
        match progress {
            Progress::Started { lane, slot } => {
                out.tell_replica_holding(context, Event::BlockStarted { lane, slot }, permit.take())
            }
            Progress::Relay(parcel) => {
                out.report(Report::ShredRelayed);
                out.send_parcel(context, parcel);
            }
            Progress::Equivocation(evidence) => {
                out.tell(ConsensusInput::Accuse(context.clone(), Box::new(evidence)))
            }
            Progress::Complete(block) => out.write_block(context, block.into()),
            Progress::Dead { lane, slot, cause } => {
                out.report(Report::BlockDead { context: context.clone(), lane, slot, cause });
                out.tell_replica_holding(context, Event::BlockDead { lane, slot }, permit.take());
            }
        }
    }
}
