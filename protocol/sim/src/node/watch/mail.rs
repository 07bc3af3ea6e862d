//! What one machine tells another: the writes, the deliveries and the replica's events.

use sheaf_consensus::{Event, SyncMessage};
use sheaf_ledger::{Delivery, SlotRecord};
use sheaf_node_core::{
    CheckerInput, ConsensusInput, Envelope, ExecutorInput, LoggedBlock, Sign, SignerInput, Write, WriterInput,
};
use sheaf_types::{BlockRef, Epoch, Signers, decode};

use crate::node::Node;
use crate::timeline::show_value;
use crate::world::Env;
use crate::{Milestone, Violation};

impl Node {
    pub(in crate::node) fn watch_mail(&mut self, envelope: &Envelope, env: &mut Env) {
        if let Some(BlockRef { slot, .. }) = self.first_missing_block(envelope) {
            env.audit.blame(self.host, Violation::NotOnDisk { validator: self.host, slot, what: "a block" });
        }
        match envelope {
            Envelope::Writer(WriterInput::Queue { writes, then }) => {
                writes.iter().for_each(|write| self.watch_write(write, env));
                if let Some(Envelope::Executor(ExecutorInput::Stored { blocks, record })) = then.as_deref() {
                    self.watch_append(blocks, record.as_deref(), env);
                }
            }
            Envelope::Signer(SignerInput::Sign(Sign::Message(request))) => {
                if let Some(what) = self.missing_from_disk(request) {
                    let slot = request.slot();
                    env.audit.blame(self.host, Violation::NotOnDisk { validator: self.host, slot, what });
                }
            }
            Envelope::Checker(CheckerInput::Overdue(_)) => {
                env.audit.reach(self.host, Milestone::ForwardedAgain)
            }
            Envelope::Executor(ExecutorInput::Deliver(delivery)) => self.watch_delivery(delivery, env),
            Envelope::Consensus(ConsensusInput::SyncFrame(frame)) => {
                let decided = self.machines.consensus.status().get().decided;
                if let Ok(SyncMessage::Decisions(decisions)) = decode(&frame.bytes)
                    && decisions.last().is_some_and(|last| last.position.slot > decided)
                {
                    env.audit.reach(self.host, Milestone::CatchUp);
                }
            }
            Envelope::Consensus(ConsensusInput::Event { epoch: Some(epoch), event, .. }) => {
                self.watch_event(*epoch, event, env)
            }
            _ => {}
        }
    }

    fn watch_event(&mut self, epoch: Epoch, event: &Event, env: &mut Env) {
        match event {
            Event::Applied(applied) => env.audit.on_applied(self.host, applied, epoch, env.now),
            Event::GuardianReady(_) if self.watch.renamed_in != Some(epoch) => {
                env.audit.on_ready(self.host, epoch, env.now)
            }
            Event::BlockForwarded { .. } => env.audit.reach(self.host, Milestone::ForwardedBlock),
            _ => {}
        }
    }

    fn watch_write(&mut self, write: &Write, env: &mut Env) {
        match write {
            Write::Consensus(epoch, record) => env.audit.on_record(self.host, *epoch, record),
            Write::Block(block) => {
                let (header, body) = (block.header(), block.body());
                let (BlockRef { slot, id, .. }, parent) = (header.block, header.parent.slot);
                let Some(proposer) = env.audit.host_at(block.epoch(), header.block.lane) else { return };
                if self.watch.arrivals.on_complete(header.block) && !env.cast.is_faulty(proposer) {
                    env.audit.reach(self.host, Milestone::DecodedBlock);
                }
                if proposer == self.host {
                    let count = body.transactions().len();
                    env.note(self.host, Some(slot), || {
                        format!(
                            "stores its {id:?} for slot {slot}, on slot {parent}, with {count} transactions"
                        )
                    });
                    env.audit.on_proposed(self.host, slot);
                    env.audit.on_own_bytes(
                        self.host,
                        body.transactions().map(<[u8]>::len).sum::<usize>() as u64,
                        0,
                    );
                }
            }
            _ => {}
        }
    }

    fn watch_delivery(&mut self, &Delivery { slot, ref end, .. }: &Delivery, env: &mut Env) {
        if end.is_none() && self.machines.consensus.status().get().decided < slot {
            env.audit.reach(self.host, Milestone::PartialCommit);
        }
        if end.as_ref().is_some_and(|end| end.decided_at.round == sheaf_types::Round::FIRST) {
            env.audit.reach(self.host, Milestone::UnanimousRound);
        }
        env.note(self.host, Some(slot), || match end {
            None => format!("delivers part of slot {slot}"),
            Some(end) => {
                let ranking: Vec<_> = end.ranking.iter().map(|validator| validator.0).collect();
                format!("delivers {} of {}, ranked {ranking:?}", show_value(&end.value), end.decided_at)
            }
        });
    }

    fn watch_append(&mut self, blocks: &[LoggedBlock], record: Option<&SlotRecord>, env: &mut Env) {
        for logged in blocks {
            if self.watch.arrivals.on_delivered(logged.segment.block) {
                env.audit.reach(self.host, Milestone::RevivedSlot);
            }
            env.audit.on_appended(self.host, logged);
        }
        if let Some(record) = record {
            let deferred = record.deferral.schedule.deferred_in(record.end.slot());
            if *deferred != Signers::EMPTY {
                env.note(self.host, Some(record.end.slot()), || {
                    format!("had deferred the lanes {deferred:?}")
                });
            }
            env.audit.on_slot_end(self.host, record);
        }
    }
}
