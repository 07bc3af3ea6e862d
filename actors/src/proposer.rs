//! Builds this node's blocks, or hands its transactions to a validator.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use actix::{Actor, Context, Handler, Message};
use anyhow::Context as _;
use bytes::Bytes;
use sheaf_consensus::SyncMessage;
use sheaf_ledger::Proposal;
use sheaf_shred::{Route, Shredder, Uplink};
use sheaf_types::{BlockRef, ValidatorIndex};

use crate::mempool::Wake;
use crate::wiring::{Enter, Wiring};

pub(crate) struct Propose(pub Proposal);

/// Blocks that will never commit, oldest first.
pub(crate) struct Requeue(pub Vec<BlockRef>);

pub(crate) struct Forward(pub ValidatorIndex);

impl Message for Forward {
    type Result = ();
}

impl Message for Propose {
    type Result = ();
}

impl Message for Requeue {
    type Result = ();
}

pub(crate) struct Proposer {
    shredder: Shredder,
    wiring: Arc<Wiring>,
}

impl Proposer {
    pub fn new(wiring: Arc<Wiring>) -> Self {
        Self { shredder: Shredder::new(wiring.committee.clone()), wiring }
    }

    fn uplink(&self) -> Uplink {
        Uplink {
            peers: self.wiring.committee.size() - 1,
            bytes_per_second: self.wiring.traffic.upload_rate,
            round_trip: self.wiring.replica.lock().round_trip,
        }
    }

    fn choose_route(&self, block_bytes: usize) -> Route {
        let route = self.wiring.traffic.dissemination.route(block_bytes, self.uplink());
        let label = if route == Route::Relay { "relay" } else { "direct" };
        self.wiring.metrics.proposed.with_label_values(&[label]).inc();
        route
    }
}

/// Milliseconds since 1970.
pub(crate) fn wall_clock_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

impl Actor for Proposer {
    type Context = Context<Self>;
}

impl Handler<Propose> for Proposer {
    type Result = ();

    fn handle(&mut self, Propose(proposal): Propose, _: &mut Context<Self>) {
        let window = self.uplink().window(self.wiring.committee.parameters().max_block_bytes);
        let (transactions, wake) = self.wiring.mempool.take(&proposal, window);
        let route = self.choose_route(transactions.iter().map(Bytes::len).sum());
        let built =
            self.shredder.build_for(route, proposal.slot, proposal.parent, wall_clock_ms(), &transactions);
        if let Some(block) = self.wiring.or_halt(built.context("this node built an invalid block")) {
            self.wiring.write_block(Arc::new(block));
        }
        if wake == Wake::Yes {
            self.wiring.wake_replica();
        }
    }
}

impl Handler<Requeue> for Proposer {
    type Result = ();

    fn handle(&mut self, Requeue(blocks): Requeue, _: &mut Context<Self>) {
        let wiring = &self.wiring;
        // Each goes to the front, so the newest goes first.
        for block in blocks.iter().rev() {
            let Some(lost) = wiring.or_halt(wiring.store.expect_block(&wiring.committee, block)) else {
                return;
            };
            let body = lost.body();
            let transactions: Vec<_> =
                body.transactions().map(|transaction| body.payload().slice_ref(transaction)).collect();
            let count = transactions.len() as u64;
            wiring.mempool.requeue(block.slot, transactions);
            if count > 0 {
                wiring.metrics.requeued.inc_by(count);
                wiring.wake_replica();
            }
        }
    }
}

impl Handler<Forward> for Proposer {
    type Result = ();

    fn handle(&mut self, Forward(validator): Forward, _: &mut Context<Self>) {
        let (transactions, wake) = self.wiring.mempool.forward();
        if !transactions.is_empty() {
            self.wiring.metrics.forwarded.inc_by(transactions.len() as u64);
            self.wiring.send_sync(validator, SyncMessage::Forward(transactions));
        }
        if wake == Wake::Yes {
            self.wiring.wake_replica();
        }
    }
}

impl Handler<Enter> for Proposer {
    type Result = ();

    fn handle(&mut self, Enter(wiring): Enter, _: &mut Context<Self>) {
        *self = Self::new(wiring);
        // The last epoch's replica may have been the one that was told.
        if self.wiring.mempool.is_waiting() {
            self.wiring.wake_replica();
        }
    }
}
