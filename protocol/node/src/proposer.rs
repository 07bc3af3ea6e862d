//! Builds this node's blocks from the mempool, or hands its transactions to a validator.

use std::convert::Infallible;
use std::sync::Arc;

use anyhow::Context;
use bytes::Bytes;
use sheaf_consensus::{Audience, Packet, ReplicaStatus, SyncMessage};
use sheaf_ledger::Proposal;
use sheaf_shred::{Dissemination, Shredder, Uplink};
use sheaf_types::{BlockRef, ValidatorIndex};

use crate::{Database, Effects, EpochContext, Machine, Now, ProposerInput, Published, Report, SharedMempool};

type Out = Effects<Infallible>;

/// How a node uses its uplink. Rates are in bytes a second.
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub dissemination: Dissemination,
    pub upload_rate: u64,
    /// The most that one peer is sent for repair and catching up.
    pub serve_rate: u64,
}

pub struct Proposer<D> {
    pub(crate) context: Arc<EpochContext>,
    pub(crate) shredder: Shredder,
    pub(crate) traffic: Traffic,
    pub(crate) mempool: SharedMempool,
    pub(crate) replica: Published<ReplicaStatus>,
    pub(crate) database: Arc<D>,
}

impl<D: Database> Machine for Proposer<D> {
    type Input = ProposerInput;
    type Task = Infallible;

    fn on_input(&mut self, input: ProposerInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            ProposerInput::Enter(context) => {
                (self.shredder, self.context) = (Shredder::new(context.committee.clone()), context)
            }
            ProposerInput::Propose(proposal) => self.propose(&proposal, now.wall_clock_ms, out)?,
            ProposerInput::Requeue(blocks) => self.requeue(&blocks, out)?,
            ProposerInput::Forward(validator) => self.forward(validator, out),
        }
        // The replica takes the mempool to be empty after a block or a batch, and at the start of an epoch.
        out.wake_replica(self.mempool.wake_if_waiting());
        Ok(())
    }
}

impl<D: Database> Proposer<D> {
    fn propose(&mut self, proposal: &Proposal, timestamp_ms: u64, out: &mut Out) -> anyhow::Result<()> {
        let committee = &self.context.committee;
        let uplink = Uplink {
            peers: committee.size() - 1,
            bytes_per_second: self.traffic.upload_rate,
            round_trip: self.replica.get().round_trip,
        };
        let transactions = self.mempool.take(proposal, uplink.window(committee.parameters().max_block_bytes));
        let route = self.traffic.dissemination.route(transactions.iter().map(Bytes::len).sum(), uplink);
        let built =
            self.shredder.build_for(route, proposal.slot, proposal.parent, timestamp_ms, &transactions);
        out.write_block(&self.context, Arc::new(built.context("this node built an invalid block")?));
        out.report(Report::BlockProposed(route));
        Ok(())
    }

    fn requeue(&self, blocks: &[BlockRef], out: &mut Out) -> anyhow::Result<()> {
        let mut transactions = Vec::new();
        for block in blocks {
            let lost = self.database.expect_block(&self.context.committee, block)?;
            let body = lost.body();
            transactions.extend(body.transactions().map(|transaction| body.payload().slice_ref(transaction)));
        }
        out.report(Report::Requeued(transactions.len()));
        let _ = self.mempool.requeue(transactions);
        blocks.iter().for_each(|block| self.mempool.on_block_lost(block.slot));
        Ok(())
    }

    fn forward(&self, validator: ValidatorIndex, out: &mut Out) {
        let batch = self.mempool.forward();
        if !batch.is_empty() {
            out.report(Report::Forwarded(batch.len()));
            out.send(&self.context, Audience::Peer(validator), Packet::Sync(SyncMessage::Forward(batch)));
        }
    }
}
