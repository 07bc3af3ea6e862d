//! Asking peers for blocks and decisions, and answering them.

use std::rc::Rc;

use sheaf_consensus::{
    Audience, BlockRequest, Event, MAX_BLOCKS_PER_REPAIR, Packet, SyncMessage, SyncRequest,
};
use sheaf_shred::Block;
use sheaf_types::{Ed25519Key, Epoch, ValidatorIndex, encoded_size};

use super::disk::Write;
use super::{Input, Node};
use crate::Milestone;
use crate::world::Env;

impl Node {
    pub(super) fn repair(&mut self, peer: ValidatorIndex, mut wishes: Vec<BlockRequest>, env: &mut Env) {
        wishes.retain(|wish| {
            let stored = self.disk.blocks.get(&(self.epoch(), wish.block));
            self.events.extend(stored.map(|stored| Event::BlockStored(*stored.header())));
            stored.is_none()
        });
        if wishes.is_empty() {
            return self.events.push_back(Event::RepairAnswered(peer));
        }
        self.term.requested.insert(peer, wishes.clone());
        self.send(Audience::Peer(peer), Packet::Sync(SyncMessage::GetBlocks(wishes)), env);
    }

    /// The sender is given by its key, and by its number in the current epoch.
    pub(super) fn on_sync(
        &mut self,
        epoch: Epoch,
        (key, from): (Ed25519Key, ValidatorIndex),
        message: SyncMessage,
        env: &mut Env,
    ) {
        match message {
            SyncMessage::GetDecisions { after } => {
                self.serve(epoch, key, SyncRequest::DecisionsAfter(after), env)
            }
            SyncMessage::GetBlocks(wanted) => self.serve(epoch, key, SyncRequest::Blocks(wanted), env),
            SyncMessage::Forward(batch) => self.admit_forwarded(batch, env),
            _ if epoch != self.epoch() => {}
            SyncMessage::Decisions(decisions) => {
                if decisions
                    .last()
                    .is_some_and(|last| last.position.slot > self.term.replica.status().decided)
                {
                    env.audit.reach(self.host, Milestone::CatchUp);
                }
                self.events.push_back(Event::DecisionsFetched { from, decisions });
            }
            SyncMessage::Checkpoint(checkpoint) => {
                self.events.push_back(Event::Announced { from, checkpoint })
            }
            SyncMessage::Blocks(blocks) => self.on_repaired(from, blocks, env),
        }
    }

    pub(super) fn serve(&mut self, epoch: Epoch, key: Ed25519Key, request: SyncRequest, env: &mut Env) {
        let now = self.clock(env);
        let delay = self.serving_limit.delay(&key, now);
        if !delay.is_zero() {
            return env.wake(self.id, env.now + delay, Input::Deferred(epoch, key, request));
        }
        let Ok(Some(answer)) = request.answer(epoch, &self.disk) else { return };
        self.serving_limit.charge(key, encoded_size(&answer), now);
        self.answer(epoch, key, Packet::Sync(answer), env);
    }

    fn on_repaired(&mut self, from: ValidatorIndex, blocks: Vec<Block>, env: &mut Env) {
        let Some(mut requested) = self.term.requested.remove(&from) else { return };
        for block in blocks.into_iter().take(MAX_BLOCKS_PER_REPAIR) {
            if let Some(block) = block
                .validate(self.committee())
                .ok()
                .filter(|block| BlockRequest::grant(&mut requested, block.header()))
            {
                env.audit.reach(self.host, Milestone::Repair);
                self.write(Write::Block(Rc::new(block)), env);
            }
        }
        self.write(Write::EndOfRepair(from), env);
    }
}
