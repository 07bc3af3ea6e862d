//! Builds this node's blocks from the mempool, or hands its transactions to a validator.

use std::convert::Infallible;
use std::sync::Arc;

use anyhow::Context;
use bytes::Bytes;
use sheaf_consensus::{Audience, Packet, ReplicaStatus, SyncMessage};
use sheaf_ledger::Proposal;
use sheaf_shred::{Body, Dissemination, Shredder, Uplink};
use sheaf_types::{Ed25519Key, Time, ValidatorIndex};

use crate::clock::BlockClock;
use crate::{
    Effects, EpochContext, Execution, Machine, Now, ProposerInput, Published, Report, SharedMempool, Wake,
};

type Out = Effects<Infallible>;

/// How a node uses its uplink. Rates are in bytes a second.
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub dissemination: Dissemination,
    pub upload_rate: u64,
    /// The most that one peer is sent for repair and catching up.
    pub serve_rate: u64,
}

pub struct Proposer {
    pub(crate) context: Arc<EpochContext>,
    pub(crate) shredder: Shredder,
    pub(crate) traffic: Traffic,
    pub(crate) mempool: SharedMempool,
    pub(crate) replica: Published<ReplicaStatus>,
    pub(crate) execution: Published<Execution>,
    pub(crate) clock: BlockClock,
}

impl Machine for Proposer {
    type Input = ProposerInput;
    type Task = Infallible;

    fn on_input(&mut self, input: ProposerInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            ProposerInput::Enter(context) => {
                (self.shredder, self.context) = (Shredder::new(context.committee.clone()), context);
                self.mempool.lock().on_epoch_opened();
            }
            ProposerInput::Propose(proposal) => {
                self.propose(proposal, now, out)?;
            }
            ProposerInput::Requeue(blocks) => {
                out.report(Report::Requeued(self.mempool.lock().on_blocks_lost(&blocks)));
            }
            ProposerInput::Forward(candidates) => {
                self.forward(&candidates, now.time, out);
                out.wake_replica(Wake(self.mempool.lock().may_forward(self.context.committee.parameters())));
                return Ok(());
            }
        }
        // The replica takes the mempool to be empty after a block or a batch, and at the start of an epoch.
        out.wake_replica(Wake(self.mempool.lock().has_proposable()));
        Ok(())
    }

    /// The only tick is the first. The wall clock is believed then, and only followed from then on.
    fn on_tick(&mut self, now: Now, _: &mut Out) -> anyhow::Result<()> {
        self.clock.read(now, self.execution.get().time_ms);
        Ok(())
    }
}

impl Proposer {
    fn propose(&mut self, proposal: Proposal, now: Now, out: &mut Out) -> anyhow::Result<()> {
        let (committee, parameters) = (&self.context.committee, self.context.committee.parameters());
        let uplink = Uplink {
            peers: committee.size() - 1,
            bytes_per_second: self.traffic.upload_rate,
            round_trip: self.replica.get().round_trip,
        };
        let limits = (uplink.window(parameters.max_block_bytes), Body::max_transactions(parameters));
        let (transactions, end) = self.mempool.lock().fill(&proposal, limits, parameters, now.time);
        let route = self.traffic.dissemination.route(transactions.iter().map(Bytes::len).sum(), uplink);
        let timestamp_ms = self.clock.read(now, self.execution.get().time_ms);
        let Proposal { slot, parent, observations, .. } = proposal;
        let built = self.shredder.build_for(route, slot, parent, timestamp_ms, observations, &transactions);
        let block = built.context("this node built an invalid block")?;
        self.mempool.lock().on_block_built(block.header().block, end);
        out.write_block(&self.context, Arc::new(block));
        out.report(Report::BlockProposed(route));
        Ok(())
    }

    fn forward(&self, candidates: &[ValidatorIndex], now: Time, out: &mut Out) {
        let (committee, forwards_to) = (&self.context.committee, self.mempool.lock().forwards_to());
        let Some(validator) = self.choose_validator(forwards_to, candidates, now) else { return };
        let key = committee.members()[validator.as_usize()].identity_key;
        let Some(batch) = self.mempool.lock().forward(key, committee.parameters(), now) else { return };
        out.report(Report::Forwarded(batch.transactions.len()));
        let message = match batch.link {
            Some(link) => SyncMessage::ForwardChained(batch.transactions, link),
            None => SyncMessage::Forward(batch.transactions),
        };
        out.send(&self.context, Audience::Peer(validator), Packet::Sync(message));
    }

    /// A node stays with one validator for as long as that works, and then tries each in turn.
    fn choose_validator(
        &self,
        forwards_to: Option<(Ed25519Key, bool)>,
        candidates: &[ValidatorIndex],
        now: Time,
    ) -> Option<ValidatorIndex> {
        let members = self.context.committee.members();
        let last =
            forwards_to.and_then(|(key, _)| members.iter().position(|member| member.identity_key == key));
        match (last.map(|place| ValidatorIndex(place as u16)), forwards_to) {
            (Some(last), Some((key, true))) if self.context.number(&key).is_some() => Some(last),
            (Some(last), _) => candidates.iter().find(|next| **next > last).or(candidates.first()).copied(),
            // Nodes have clocks of their own, so they start with different validators.
            (None, _) => {
                candidates.get((now.0.subsec_micros() as usize).checked_rem(candidates.len())?).copied()
            }
        }
    }
}
