//! From the mempool to this node's blocks, and from pieces to its peers'.

use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_consensus::{Audience, Event, Packet, SyncMessage};
use sheaf_ledger::Proposal;
use sheaf_shred::{MAX_BLOCK_TRANSACTIONS, Parcel, Piece, Progress, ValidatedBlock};
use sheaf_types::{BlockRef, Time, TxId, ValidatorIndex};

use super::Node;
use super::disk::Write;
use super::receipts::Receipt;
use crate::world::Env;
use crate::{Host, Milestone, Violation};

/// When a run starts, since 1970. It is far from zero, as a real clock is.
const WALL_CLOCK_START: Duration = Duration::from_secs(1_800_000_000);

impl Node {
    pub(super) fn admit(&mut self, transaction: Bytes, timed_from: Option<Time>, env: &mut Env) {
        let (id, was_empty) = (TxId::of(&transaction), self.mempool.is_empty());
        if self.mempool.admit(vec![transaction]).is_ok() {
            env.audit.on_admitted(self.host, id);
            self.accepted.insert(id, timed_from);
            self.events.extend(was_empty.then_some(Event::TransactionsWaiting));
        }
    }

    /// A node that would only pass them on again drops them. Their sender answers for them either way.
    pub(super) fn admit_forwarded(&mut self, batch: Vec<Bytes>, env: &mut Env) {
        let was_empty = self.mempool.is_empty();
        if self.term.replica.status().can_sign && self.mempool.admit_forwarded(batch.clone()).is_ok() {
            batch.iter().for_each(|transaction| env.audit.on_admitted(self.host, TxId::of(transaction)));
            self.events.extend((was_empty && !self.mempool.is_empty()).then_some(Event::TransactionsWaiting));
        }
    }

    pub(super) fn forward(&mut self, peer: ValidatorIndex, env: &mut Env) {
        let batch = self.mempool.forward();
        if !batch.is_empty() {
            self.send(Audience::Peer(peer), Packet::Sync(SyncMessage::Forward(batch)), env);
        }
        self.events.extend((!self.mempool.is_empty()).then_some(Event::TransactionsWaiting));
    }

    pub(super) fn propose(&mut self, Proposal { slot, parent, max_bytes }: Proposal, env: &mut Env) {
        let transactions = self.mempool.take(max_bytes as usize, MAX_BLOCK_TRANSACTIONS);
        let timestamp_ms = (WALL_CLOCK_START + env.now.0 + self.wall_clock_error).as_millis() as u64;
        let bytes = transactions.iter().map(Bytes::len).sum();
        let route = env
            .scenario
            .dissemination
            .route(bytes, env.scenario.uplink(self.term.replica.status().round_trip));
        match self.term.shredder.build_for(route, slot, parent, timestamp_ms, &transactions) {
            Ok(block) => {
                let (id, count) = (block.header().block.id, transactions.len());
                env.note(self.host, Some(slot), || {
                    format!(
                        "proposes {id:?} in slot {slot}, on slot {}, with {count} transactions",
                        parent.slot
                    )
                });
                env.audit.on_proposed(self.host, slot);
                env.audit.on_own_bytes(self.host, bytes as u64, 0);
                self.write(Write::Block(Rc::new(block)), env);
            }
            Err(cause) => {
                env.audit.blame(self.host, Violation::BadBlock { validator: self.host, slot, cause })
            }
        }
        self.events.extend((!self.mempool.is_empty()).then_some(Event::TransactionsWaiting));
    }

    pub(super) fn requeue(&mut self, blocks: &[BlockRef], env: &mut Env) {
        let mut transactions = Vec::new();
        for block in blocks {
            env.note(self.host, Some(block.slot), || format!("requeues its block of slot {}", block.slot));
            if let Some(stored) = self.stored(*block, env) {
                transactions.extend(stored.body().transactions().map(Bytes::copy_from_slice));
            }
        }
        if !transactions.is_empty() {
            env.audit.reach(self.host, Milestone::Requeue);
            self.mempool.requeue(transactions);
            self.events.push_back(Event::TransactionsWaiting);
        }
    }

    pub(super) fn on_piece(&mut self, piece: Piece, env: &mut Env) {
        let receipt = Receipt::of(&piece);
        let Ok(progress) = self.term.assembler.add(piece, self.term.replica.status().decided) else { return };
        self.term.receipts.on_accepted(receipt);
        for progress in progress {
            match progress {
                Progress::Started { lane, slot } => self.events.push_back(Event::BlockStarted { lane, slot }),
                Progress::Relay(parcel) => self.send_parcel(parcel, env),
                Progress::Equivocation(evidence) => {
                    env.audit.on_evidence(self.host, &evidence, self.committee())
                }
                Progress::Complete(block) => {
                    let id = block.header().block;
                    if self.term.receipts.on_complete(id)
                        && !env.cast.is_faulty(Host::at(id.lane, self.committee()))
                    {
                        env.audit.reach(self.host, Milestone::DecodedBlock);
                    }
                    self.write(Write::Block(block.into()), env);
                }
                Progress::Dead { lane, slot, cause } => {
                    env.note(self.host, Some(slot), || {
                        format!("marks lane {lane}, slot {slot} dead: {cause}")
                    });
                    self.term.receipts.on_dead(lane, slot);
                    env.audit.reach(self.host, Milestone::DeadBlock);
                    let validator = Host::at(lane, self.committee());
                    env.audit.blame(validator, Violation::BadBlock { validator, slot, cause });
                    self.events.push_back(Event::BlockDead { lane, slot });
                }
            }
        }
    }

    pub(super) fn send_parcel(&mut self, Parcel { to, piece }: Parcel, env: &mut Env) {
        self.send(Audience::Peers(to), Packet::Piece(piece), env);
    }

    /// A block that the replica takes to be on disk.
    pub(super) fn stored(&self, block: BlockRef, env: &mut Env) -> Option<Rc<ValidatedBlock>> {
        let stored = self.disk.blocks.get(&(self.epoch(), block)).cloned();
        if stored.is_none() {
            env.audit.blame(
                self.host,
                Violation::NotOnDisk { validator: self.host, slot: block.slot, what: "a block" },
            );
        }
        stored
    }
}
