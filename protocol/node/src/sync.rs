//! Serves stored decisions and blocks to peers that are behind, and takes in what peers send in bulk.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use sheaf_consensus::{
    Audience, BlockRequest, Event, MAX_BLOCKS_PER_REPAIR, MAX_REPAIRS_IN_FLIGHT, Packet, PacketLimits,
    SyncMessage, SyncRequest,
};
use sheaf_ledger::BatchLink;
use sheaf_shred::Block;
use sheaf_types::{Time, ValidatorIndex, encoded_size};

use crate::throttle::Throttle;
use crate::{
    CheckerInput, ConsensusInput, Database, Effects, EpochContext, Forwarder, Machine, NetworkCommand, Now,
    PeerFrame, Report, ShredInput, SyncInput,
};

type Out = Effects<Infallible>;

pub struct Synchronizer<D> {
    context: Arc<EpochContext>,
    /// This holds the unanswered requests to each peer, oldest first. Only these blocks are taken from it.
    asked: BTreeMap<ValidatorIndex, VecDeque<Vec<BlockRequest>>>,
    throttle: Throttle<(PeerFrame, SyncRequest)>,
    database: Arc<D>,
}

impl<D: Database> Machine for Synchronizer<D> {
    type Input = SyncInput;
    type Task = Infallible;

    fn on_input(&mut self, input: SyncInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            SyncInput::Enter(context) => {
                self.asked.clear();
                self.context = context;
                Ok(())
            }
            SyncInput::Frame(frame) => self.on_frame(frame, now.time, out),
            SyncInput::LeftBehind(frame) => self.serve(frame, SyncRequest::EpochEnd, now.time, out),
            SyncInput::Repair { peer, wanted } => self.repair(peer, wanted, out),
        }
    }

    fn on_tick(&mut self, now: Now, out: &mut Out) -> anyhow::Result<()> {
        let mut due = self.throttle.take_due(now.time).into_iter();
        due.try_for_each(|(frame, request)| self.serve(frame, request, now.time, out))
    }

    fn deadline(&self) -> Option<Time> {
        self.throttle.deadline()
    }
}

impl<D: Database> Synchronizer<D> {
    pub(crate) fn new(context: Arc<EpochContext>, serve_rate: u64, database: Arc<D>) -> Self {
        Self { context, asked: BTreeMap::new(), throttle: Throttle::new(serve_rate), database }
    }

    fn on_frame(&mut self, frame: PeerFrame, now: Time, out: &mut Out) -> anyhow::Result<()> {
        let (context, from) = (&self.context, frame.from);
        if SyncMessage::is_for_replica(&frame.bytes) {
            match frame.epoch == context.epoch() {
                true => out.tell(ConsensusInput::SyncFrame(frame)),
                false => out.discard("stale"),
            }
            return Ok(());
        }
        if SyncMessage::is_blocks(&frame.bytes) && self.asked.get(&from).is_none_or(VecDeque::is_empty) {
            out.discard("unasked");
            return Ok(());
        }
        match SyncMessage::decode(&frame.bytes, &PacketLimits::new(&context.committee)) {
            None => out.discard("malformed"),
            Some(SyncMessage::GetDecisions { after }) => {
                self.serve(frame, SyncRequest::DecisionsAfter(after), now, out)?
            }
            Some(SyncMessage::GetBlocks(wanted)) => {
                self.serve(frame, SyncRequest::Blocks(wanted), now, out)?
            }
            Some(SyncMessage::Forward(transactions)) => self.on_forwarded(frame, transactions, None, out),
            Some(SyncMessage::ForwardChained(transactions, link)) => {
                self.on_forwarded(frame, transactions, Some(link), out)
            }
            Some(_) if frame.epoch != context.epoch() => out.discard("stale"),
            Some(SyncMessage::Blocks(blocks)) => self.on_blocks(from, blocks, out),
            Some(SyncMessage::ForwardedPiece(_) | SyncMessage::SignedRoots { .. })
                if !context.is_validator() || !context.committee.contains(from) =>
            {
                out.discard("unasked")
            }
            Some(SyncMessage::ForwardedPiece(piece)) => {
                out.tell(ShredInput::Forwarded { piece: Box::new(piece), by: from, permit: frame.permit })
            }
            Some(SyncMessage::SignedRoots { lane, slot, parts }) => {
                out.tell(ShredInput::CompareRoots { lane, slot, parts, permit: frame.permit })
            }
            // These have gone to the replica undecoded.
            Some(SyncMessage::Decisions(_) | SyncMessage::Checkpoint(_)) => {}
        }
        Ok(())
    }

    fn on_forwarded(
        &self,
        frame: PeerFrame,
        transactions: Vec<Bytes>,
        link: Option<BatchLink>,
        out: &mut Out,
    ) {
        let (by, context) = (Forwarder { key: frame.key, link }, self.context.clone());
        out.tell(CheckerInput::Forwarded { transactions, by, context, permit: frame.permit });
    }

    fn serve(
        &mut self,
        frame: PeerFrame,
        request: SyncRequest,
        now: Time,
        out: &mut Out,
    ) -> anyhow::Result<()> {
        let (epoch, key) = (frame.epoch, frame.key);
        let Some((_frame, request)) = self.throttle.admit(key, (frame, request), now, out) else {
            return Ok(());
        };
        let Some(message) = request.answer(epoch, self.database.as_ref())? else { return Ok(()) };
        self.throttle.charge(key, encoded_size(&message), now);
        match self.context.number(&key).filter(|_| epoch == self.context.epoch()) {
            Some(peer) => out.send(&self.context, Audience::Peer(peer), Packet::Sync(message)),
            None => out.network(NetworkCommand::Answer { to: key, epoch, message }),
        }
        Ok(())
    }

    fn repair(
        &mut self,
        peer: ValidatorIndex,
        wanted: Vec<BlockRequest>,
        out: &mut Out,
    ) -> anyhow::Result<()> {
        let mut absent = Vec::new();
        for request in wanted {
            // A block that the database shows is durable: the replica has only forgotten its header.
            match self.database.block(&self.context.committee, &request.block)? {
                Some(stored) => out.tell_replica(&self.context, Event::BlockStored(stored.header().clone())),
                None => absent.push(request),
            }
        }
        if absent.is_empty() {
            out.tell_replica(&self.context, Event::RepairAnswered(peer));
        } else {
            let asked = self.asked.entry(peer).or_default();
            // The replica has given up on any beyond these.
            asked.drain(..asked.len().saturating_sub(MAX_REPAIRS_IN_FLIGHT - 1));
            asked.push_back(absent.clone());
            out.send(&self.context, Audience::Peer(peer), Packet::Sync(SyncMessage::GetBlocks(absent)));
        }
        Ok(())
    }

    fn on_blocks(&mut self, from: ValidatorIndex, blocks: Vec<Block>, out: &mut Out) {
        let asked = self.asked.entry(from).or_default();
        for block in blocks.into_iter().take(MAX_BLOCKS_PER_REPAIR) {
            let Ok(block) = block.validate(&self.context.committee) else {
                out.discard("malformed");
                break;
            };
            // Answers name no request, and one may have been lost.
            if asked.iter_mut().any(|requests| BlockRequest::grant(requests, block.header())) {
                out.report(Report::BlockRepaired);
                out.write_block(&self.context, Arc::new(block));
            }
        }
        asked.pop_front();
        // This queues behind the blocks, so that the replica hears of them first.
        out.write(Vec::new(), ConsensusInput::event(&self.context, Event::RepairAnswered(from), None));
    }
}
