//! Asking peers for blocks and decisions, and answering them.

use std::rc::Rc;

use serde::Serialize;
use sheaf_consensus::{
    Audience, BLOCK_ANSWER_BYTES, DECISION_ANSWER_BYTES, DECISIONS_PER_FETCH, Event, MAX_BLOCKS_PER_REPAIR,
    Packet, SyncMessage,
};
use sheaf_shred::Block;
use sheaf_types::{BlockRef, Slot, ValidatorIndex, encoded_size};

use super::disk::Write;
use super::{Input, Node};
use crate::Milestone;
use crate::world::Env;

pub(crate) enum Request {
    DecisionsAfter(Slot),
    Blocks(Vec<BlockRef>),
}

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
        match message {
            SyncMessage::GetDecisions { after } => self.serve(from, Request::DecisionsAfter(after), env),
            SyncMessage::GetBlocks(wanted) => self.serve(from, Request::Blocks(wanted), env),
            SyncMessage::Decisions(decisions) => {
                if decisions.last().is_some_and(|last| last.position.slot > self.replica.status().decided) {
                    env.audit.reach(self.me, Milestone::CatchUp);
                }
                self.events.push_back(Event::DecisionsFetched { from, decisions });
            }
            SyncMessage::Blocks(blocks) => self.on_repaired(from, blocks, env),
        }
    }

    pub(super) fn serve(&mut self, from: ValidatorIndex, request: Request, env: &mut Env) {
        let now = self.clock(env);
        let delay = self.serving_limit.delay(from, now);
        if !delay.is_zero() {
            return env.wake(self.id, env.now + delay, Input::Deferred(from, request));
        }
        let answer = match request {
            Request::DecisionsAfter(after) => {
                let slots = after.until(Slot(u64::MAX)).take(DECISIONS_PER_FETCH);
                let stored = slots.map_while(|slot| self.disk.decisions.get(&slot));
                SyncMessage::Decisions(one_answer(stored, DECISION_ANSWER_BYTES))
            }
            Request::Blocks(wanted) => {
                let stored =
                    wanted.iter().take(MAX_BLOCKS_PER_REPAIR).filter_map(|block| self.disk.blocks.get(block));
                SyncMessage::Blocks(one_answer(stored.map(|stored| stored.block()), BLOCK_ANSWER_BYTES))
            }
        };
        self.serving_limit.charge(from, encoded_size(&answer), now);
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

fn one_answer<'a, T: Clone + Serialize + 'a>(
    items: impl Iterator<Item = &'a T>,
    enough_bytes: usize,
) -> Vec<T> {
    let mut bytes = 0;
    let has_room = |item: &&T| {
        let before = bytes;
        bytes += encoded_size(item);
        before < enough_bytes
    };
    items.take_while(has_room).cloned().collect()
}
