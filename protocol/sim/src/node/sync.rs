//! Asking peers for blocks and decisions, and answering them.

use std::rc::Rc;

use serde::Serialize;
use sheaf_consensus::{
    Audience, DECISIONS_PER_FETCH, Event, MAX_BLOCKS_PER_REPAIR, Packet, SYNC_ANSWER_BYTES, SyncMessage,
};
use sheaf_shred::Block;
use sheaf_types::{BlockRef, Slot, ValidatorIndex, encoded_size};

use super::Node;
use super::disk::Write;
use crate::Milestone;
use crate::world::Env;

impl Node {
    pub(super) fn repair(&mut self, peer: ValidatorIndex, mut blocks: Vec<BlockRef>, env: &mut Env) {
        blocks.retain(|block| {
            let stored = self.disk.blocks.get(block);
            self.events.extend(stored.map(|stored| Event::BlockStored(*stored.header())));
            stored.is_none()
        });
        if blocks.is_empty() {
            return self.events.push_back(Event::RepairAnswered(peer));
        }
        self.requested.insert(peer, blocks.clone());
        self.send(Audience::Peer(peer), Packet::Sync(SyncMessage::GetBlocks(blocks)), env);
    }

    pub(super) fn on_sync(&mut self, from: ValidatorIndex, message: SyncMessage, env: &mut Env) {
        let answer = match message {
            SyncMessage::GetDecisions { after } => {
                let slots = after.until(Slot(u64::MAX)).take(DECISIONS_PER_FETCH);
                SyncMessage::Decisions(one_answer(slots.map_while(|slot| self.disk.decisions.get(&slot))))
            }
            SyncMessage::GetBlocks(wanted) => {
                let stored =
                    wanted.iter().take(MAX_BLOCKS_PER_REPAIR).filter_map(|block| self.disk.blocks.get(block));
                SyncMessage::Blocks(one_answer(stored.map(|stored| stored.block())))
            }
            SyncMessage::Decisions(decisions) => {
                if decisions.last().is_some_and(|last| last.position.slot > self.replica.status().decided) {
                    env.audit.reach(self.me, Milestone::CatchUp);
                }
                return self.events.push_back(Event::DecisionsFetched { from, decisions });
            }
            SyncMessage::Blocks(blocks) => return self.on_repaired(from, blocks, env),
        };
        self.send(Audience::Peer(from), Packet::Sync(answer), env);
    }

    fn on_repaired(&mut self, from: ValidatorIndex, blocks: Vec<Block>, env: &mut Env) {
        let Some(requested) = self.requested.remove(&from) else { return };
        for block in blocks.into_iter().take(requested.len()) {
            if let Some(block) =
                block.validate(&env.committee).ok().filter(|block| requested.contains(&block.header().block))
            {
                env.audit.reach(self.me, Milestone::Repair);
                self.write(Write::Block(Rc::new(block)), env);
            }
        }
        self.write(Write::EndOfRepair(from), env);
    }
}

fn one_answer<'a, T: Clone + Serialize + 'a>(items: impl Iterator<Item = &'a T>) -> Vec<T> {
    let mut bytes = 0;
    let has_room = |item: &&T| {
        let before = bytes;
        bytes += encoded_size(item);
        before < SYNC_ANSWER_BYTES
    };
    items.take_while(has_room).cloned().collect()
}
