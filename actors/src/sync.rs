//! Serves stored decisions and blocks to peers, and takes in what this node asked them for.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use actix::{Actor, AsyncContext, Context, Handler, Message};
use serde::Serialize;
use sheaf_consensus::{
    BLOCK_ANSWER_BYTES, DECISION_ANSWER_BYTES, DECISIONS_PER_FETCH, Event, MAX_BLOCKS_PER_REPAIR,
    PacketLimits, ServingLimit, SyncMessage,
};
use sheaf_net::Permit;
use sheaf_shred::Block;
use sheaf_storage::StoreError;
use sheaf_types::{BlockRef, Slot, Time, ValidatorIndex, encoded_size};

use crate::instance_manager::Input;
use crate::network::Received;
use crate::wiring::Wiring;

pub(crate) struct Repair {
    pub peer: ValidatorIndex,
    pub blocks: Vec<BlockRef>,
}

impl Message for Repair {
    type Result = ();
}

enum Request {
    DecisionsAfter(Slot),
    Blocks(Vec<BlockRef>),
}

pub(crate) struct SyncActor {
    /// The last request to each peer. Only these blocks are taken from it.
    asked: BTreeMap<ValidatorIndex, Vec<BlockRef>>,
    limit: ServingLimit,
    /// The limit's time zero.
    epoch: Instant,
    wiring: Arc<Wiring>,
}

impl SyncActor {
    pub fn new(wiring: Arc<Wiring>) -> Self {
        let limit = ServingLimit::new(&wiring.committee, wiring.traffic.serve_rate);
        Self { asked: BTreeMap::new(), limit, epoch: Instant::now(), wiring }
    }

    /// A request that has to wait keeps its permit, so a peer cannot pile them up.
    fn serve(&mut self, peer: ValidatorIndex, request: Request, permit: Permit, ctx: &mut Context<Self>) {
        let now = Time(self.epoch.elapsed());
        let delay = self.limit.delay(peer, now);
        if !delay.is_zero() {
            self.wiring.metrics.throttled.inc();
            ctx.run_later(delay, move |actor, ctx| actor.serve(peer, request, permit, ctx));
            return;
        }
        let answer = match request {
            Request::DecisionsAfter(slot) => self.decisions_after(slot),
            Request::Blocks(wanted) => self.blocks(&wanted),
        };
        if let Some(answer) = self.wiring.or_halt(answer) {
            self.limit.charge(peer, encoded_size(&answer), now);
            self.wiring.send_sync(peer, answer);
        }
        drop(permit);
    }

    fn decisions_after(&self, after: Slot) -> Result<SyncMessage, StoreError> {
        let slots = after.until(after + DECISIONS_PER_FETCH as u64);
        let stored = slots.map_while(|slot| self.wiring.store.decision(slot).transpose());
        fill_answer(stored, DECISION_ANSWER_BYTES).map(SyncMessage::Decisions)
    }

    fn blocks(&self, wanted: &[BlockRef]) -> Result<SyncMessage, StoreError> {
        let stored = wanted
            .iter()
            .take(MAX_BLOCKS_PER_REPAIR)
            .filter_map(|block| self.wiring.store.raw_block(block).transpose());
        fill_answer(stored, BLOCK_ANSWER_BYTES).map(SyncMessage::Blocks)
    }

    fn take_blocks(&mut self, from: ValidatorIndex, blocks: Vec<Block>) {
        let Some(mut asked) = self.asked.remove(&from) else {
            return self.wiring.metrics.count_drop("unasked");
        };
        for block in blocks.into_iter().take(MAX_BLOCKS_PER_REPAIR) {
            let Ok(block) = block.validate(&self.wiring.committee) else {
                self.wiring.metrics.count_drop("malformed");
                break;
            };
            if asked.extract_if(.., |wanted| *wanted == block.header().block).count() > 0 {
                self.wiring.metrics.repaired.inc();
                self.wiring.storage.write_block(Arc::new(block));
            }
        }
        self.finish_repair(from);
    }

    /// Queued behind the blocks, so that the replica hears of them first.
    fn finish_repair(&self, peer: ValidatorIndex) {
        self.wiring.storage.write(Vec::new(), move |wiring| wiring.tell_replica(Event::RepairAnswered(peer)));
    }
}

/// Takes items until the answer is full.
fn fill_answer<T: Serialize>(
    items: impl Iterator<Item = Result<T, StoreError>>,
    enough_bytes: usize,
) -> Result<Vec<T>, StoreError> {
    let (mut answer, mut bytes) = (Vec::new(), 0);
    for item in items {
        let item = item?;
        bytes += encoded_size(&item);
        answer.push(item);
        if bytes >= enough_bytes {
            break;
        }
    }
    Ok(answer)
}

impl Actor for SyncActor {
    type Context = Context<Self>;
}

impl Handler<Repair> for SyncActor {
    type Result = ();

    fn handle(&mut self, Repair { peer, blocks }: Repair, _: &mut Context<Self>) {
        let mut absent = Vec::new();
        for block in blocks {
            // A block that the store shows is durable: the replica has only forgotten its header.
            match self.wiring.or_halt(self.wiring.store.block(&block)).flatten() {
                Some(stored) => self.wiring.tell_replica(Event::BlockStored(*stored.header())),
                None => absent.push(block),
            }
        }
        if absent.is_empty() {
            return self.wiring.tell_replica(Event::RepairAnswered(peer));
        }
        self.asked.insert(peer, absent.clone());
        self.wiring.send_sync(peer, SyncMessage::GetBlocks(absent));
    }
}

impl Handler<Received> for SyncActor {
    type Result = ();

    fn handle(&mut self, Received(frame): Received, ctx: &mut Context<Self>) {
        let (from, permit) = (ValidatorIndex(frame.from), frame.permit);
        match SyncMessage::decode(&frame.bytes, &PacketLimits::new(&self.wiring.committee)) {
            Some(SyncMessage::GetDecisions { after }) => {
                self.serve(from, Request::DecisionsAfter(after), permit, ctx)
            }
            Some(SyncMessage::GetBlocks(wanted)) => self.serve(from, Request::Blocks(wanted), permit, ctx),
            Some(SyncMessage::Blocks(blocks)) => self.take_blocks(from, blocks),
            Some(SyncMessage::Decisions(decisions)) => {
                let event = Event::DecisionsFetched { from, decisions };
                self.wiring.instance_manager.do_send(Input { event, permit: Some(permit) });
            }
            None => self.wiring.metrics.count_drop("malformed"),
        }
    }
}
