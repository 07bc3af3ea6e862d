//! Verifies, relays and assembles the pieces of peers' blocks, and has the whole blocks stored and forwarded.

use std::convert::Infallible;
use std::sync::Arc;

use sheaf_consensus::{Audience, Event, Packet, ReplicaStatus, ServingLimit, SyncMessage};
use sheaf_shred::{Assembler, LaneForwarder, Parcel, Piece, Progress, ValidatedBlock};
use sheaf_types::{BlockHeader, BlockRef, Evidence, Feature, Time, ValidatorIndex, encoded_size};

use crate::{ConsensusInput, Effects, EpochContext, Machine, Now, Permit, Published, Report, ShredInput};

type Out = Effects<Infallible>;

pub struct ShredValidator {
    context: Arc<EpochContext>,
    assembler: Assembler,
    forwarder: LaneForwarder,
    /// A peer may ask for every lane, and gets no more than this allows.
    forwarding_limit: ServingLimit,
    replica: Published<ReplicaStatus>,
}

/// How a piece came.
struct Arrival {
    forwarded_by: Option<ValidatorIndex>,
    permit: Permit,
    now: Time,
}

impl Machine for ShredValidator {
    type Input = ShredInput;
    type Task = Infallible;

    fn on_input(
        &mut self,
        input: ShredInput,
        Now { time: now, .. }: Now,
        out: &mut Out,
    ) -> anyhow::Result<()> {
        match input {
            ShredInput::Enter(context) => {
                let committee = &context.committee;
                self.assembler = Assembler::new(committee.clone(), context.me, &committee.opening_tips());
                (self.forwarder, self.context) = (LaneForwarder::new(committee), context);
            }
            ShredInput::Frame(frame) => match Piece::decode(&frame.bytes) {
                Some(piece) => {
                    self.on_piece(piece, Arrival { forwarded_by: None, permit: frame.permit, now }, out)
                }
                None => out.discard("malformed"),
            },
            ShredInput::Forwarded { piece, by, permit } => {
                self.on_piece(*piece, Arrival { forwarded_by: Some(by), permit, now }, out)
            }
            ShredInput::ShowRoots { lane, slot } => {
                let parts = self.assembler.signed_roots(lane, slot);
                if !parts.is_empty() {
                    out.send(
                        &self.context,
                        Audience::AllPeers,
                        Packet::Sync(SyncMessage::SignedRoots { lane, slot, parts }),
                    );
                }
            }
            ShredInput::CompareRoots { lane, slot, parts, permit: _permit } => self
                .assembler
                .compare(lane, slot, &parts)
                .into_iter()
                .for_each(|evidence| self.accuse(evidence, out)),
            ShredInput::ForwardLane { peer, lane, until } => {
                let parcels = self.forwarder.subscribe(peer, lane, until);
                self.forward(parcels, now, out);
            }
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
        serve_rate: u64,
    ) -> Self {
        Self {
            assembler: Assembler::new(context.committee.clone(), context.me, tips),
            forwarder: LaneForwarder::new(&context.committee),
            forwarding_limit: ServingLimit::new(serve_rate),
            context,
            replica,
        }
    }

    fn on_piece(&mut self, piece: Piece, mut arrival: Arrival, out: &mut Out) {
        match self.assembler.add(piece, self.replica.get().decided) {
            Ok(steps) => steps.into_iter().for_each(|progress| self.on_progress(progress, &mut arrival, out)),
            Err(rejected) => out.report(Report::PieceRejected(rejected)),
        }
    }

    /// The first event for the replica takes the peer's permit along.
    fn on_progress(&mut self, progress: Progress, arrival: &mut Arrival, out: &mut Out) {
        let context = &self.context;
        match progress {
            Progress::Started { lane, slot } => {
                out.tell_replica_holding(context, Event::BlockStarted { lane, slot }, arrival.permit.take())
            }
            Progress::Relay(parcel) => {
                out.report(Report::ShredRelayed);
                out.send_parcel(context, parcel);
            }
            Progress::Equivocation(evidence) => self.accuse(evidence, out),
            Progress::Complete(block) => self.on_complete(block.into(), arrival, out),
            Progress::Dead { lane, slot, cause } => {
                out.report(Report::BlockDead { context: context.clone(), lane, slot, cause });
                out.tell_replica_holding(context, Event::BlockDead { lane, slot }, arrival.permit.take());
            }
            // Faulty relays can cause this too, so nothing is reported against the proposer.
            Progress::Abandoned { lane, slot } => out.tell_replica(context, Event::BlockDead { lane, slot }),
        }
    }

    fn accuse(&self, evidence: Evidence, out: &mut Out) {
        out.tell_replica(&self.context, Event::Equivocated(evidence.validator()));
        out.tell(ConsensusInput::Accuse(self.context.clone(), Box::new(evidence)));
    }

    fn on_complete(&mut self, block: Arc<ValidatedBlock>, arrival: &Arrival, out: &mut Out) {
        let &BlockHeader { block: reference, payload_bytes, .. } = block.header();
        if let Some(by) = arrival.forwarded_by {
            out.tell_replica(
                &self.context,
                Event::BlockForwarded { lane: reference.lane, slot: reference.slot, by },
            );
        }
        // It is forwarded however it came, or a proposer could stop that by dressing its blocks as forwarded ones.
        if self.context.committee.parameters().has(Feature::DeferredLanes)
            && let Some(pieces) = self.assembler.signed_pieces(&block)
        {
            let parcels =
                self.forwarder.on_block(reference, payload_bytes, pieces, self.replica.get().decided);
            self.forward(parcels, arrival.now, out);
        }
        out.write_block(&self.context, block);
    }

    /// A piece that is over a peer's allowance is dropped, as it would be of no use later.
    fn forward(&mut self, parcels: Vec<Parcel>, now: Time, out: &mut Out) {
        let members = self.context.committee.members();
        for Parcel { mut to, piece } in parcels {
            to.retain(|peer| {
                self.forwarding_limit.delay(&members[peer.as_usize()].identity_key, now).is_zero()
            });
            for peer in &to {
                self.forwarding_limit.charge(
                    members[peer.as_usize()].identity_key,
                    encoded_size(&piece),
                    now,
                );
                out.report(Report::PieceForwarded);
            }
            out.send(&self.context, Audience::Peers(to), Packet::Sync(SyncMessage::ForwardedPiece(piece)));
        }
    }
}
