//! Serves stored decisions and blocks to peers, and takes in what this node asked them for.

use std::collections::BTreeMap;
use std::sync::Arc;

use actix::{Actor, Context, Handler, Message};
use sheaf_consensus::{DECISIONS_PER_FETCH, Event, MAX_BLOCKS_PER_REPAIR, SYNC_ANSWER_BYTES, SyncMessage};
use sheaf_shred::Block;
use sheaf_storage::StoreError;
use sheaf_types::{BlockRef, Slot, ValidatorIndex, decode, encoded_size};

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

pub(crate) struct SyncActor {
    /// The last request to each peer. Only these blocks are taken from it.
    asked: BTreeMap<ValidatorIndex, Vec<BlockRef>>,
    wiring: Arc<Wiring>,
}

impl SyncActor {
    pub fn new(wiring: Arc<Wiring>) -> Self {
        Self { asked: BTreeMap::new(), wiring }
    }

    fn decisions_after(&self, after: Slot) -> Result<SyncMessage, StoreError> {
        let slots = after.until(after + DECISIONS_PER_FETCH as u64);
        let stored = slots.map_while(|slot| self.wiring.store.decision(slot).transpose());
        fill_answer(stored, encoded_size).map(SyncMessage::Decisions)
    }

    fn blocks(&self, wanted: &[BlockRef]) -> Result<SyncMessage, StoreError> {
        let stored = wanted
            .iter()
            .take(MAX_BLOCKS_PER_REPAIR)
            .filter_map(|block| self.wiring.store.raw_block(block).transpose());
        fill_answer(stored, encoded_size).map(SyncMessage::Blocks)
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
fn fill_answer<T>(
    items: impl Iterator<Item = Result<T, StoreError>>,
    size: fn(&T) -> usize,
) -> Result<Vec<T>, StoreError> {
    let (mut answer, mut bytes) = (Vec::new(), 0);
    for item in items {
        let item = item?;
        bytes += size(&item);
        answer.push(item);
        if bytes >= SYNC_ANSWER_BYTES {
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

    fn handle(&mut self, Received(frame): Received, _: &mut Context<Self>) {
        let from = ValidatorIndex(frame.from);
        let answer = match decode(&frame.bytes) {
            Ok(SyncMessage::GetDecisions { after }) => self.decisions_after(after),
            Ok(SyncMessage::GetBlocks(wanted)) => self.blocks(&wanted),
            Ok(SyncMessage::Blocks(blocks)) => return self.take_blocks(from, blocks),
            Ok(SyncMessage::Decisions(decisions)) => {
                let event = Event::DecisionsFetched { from, decisions };
                return self.wiring.instance_manager.do_send(Input { event, permit: Some(frame.permit) });
            }
            Err(_) => return self.wiring.metrics.count_drop("malformed"),
        };
        if let Some(answer) = self.wiring.or_halt(answer) {
            self.wiring.send_sync(from, answer);
        }
    }
}
