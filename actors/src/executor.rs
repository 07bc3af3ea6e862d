//! Turns deliveries into log entries, and once they are durable runs the application and tells clients.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use actix::{Actor, Context, Handler, Message};
use anyhow::anyhow;
use sheaf_consensus::Event;
use sheaf_ledger::{
    AppError, Appended, Application, CommittedSlot, Delivery, Ledger, Placement, Rejection, Segment,
    SlotRecord,
};
use sheaf_safety::ObservedSignature;
use sheaf_shred::ValidatedBlock;
use sheaf_storage::{StoreError, Write};
use sheaf_types::TxId;

use crate::guardian::Sighted;
use crate::proposer::wall_clock_ms;
use crate::vetter::{Occasion, Vet};
use crate::wiring::{Enter, Wiring};
use crate::{Outcome, replay};

pub(crate) struct Deliver(pub Delivery);

/// A delivery's writes are durable.
struct Stored {
    blocks: Vec<Logged>,
    record: Option<Arc<SlotRecord>>,
}

pub(crate) struct Query(pub Vec<u8>);

impl Message for Deliver {
    type Result = ();
}

impl Message for Stored {
    type Result = ();
}

impl Message for Query {
    type Result = Result<Option<Vec<u8>>, AppError>;
}

/// A block, and what it added to the log.
struct Logged {
    block: Arc<ValidatedBlock>,
    segment: Arc<Segment>,
    copies: Vec<(TxId, Placement)>,
    verdicts: Vec<(TxId, Result<(), Rejection>)>,
}

pub(crate) struct Executor {
    ledger: Ledger,
    app: Box<dyn Application>,
    execution_seed: Option<[u8; 32]>,
    /// The durable part of the slot that is being delivered.
    unapplied: Vec<Logged>,
    /// Nothing is logged or applied after a failure, as it would leave a gap, or while a snapshot is awaited.
    is_halted: bool,
    wiring: Arc<Wiring>,
}

impl Executor {
    pub fn new(
        ledger: Ledger,
        app: Box<dyn Application>,
        execution_seed: Option<[u8; 32]>,
        is_halted: bool,
        wiring: Arc<Wiring>,
    ) -> Self {
        Self { ledger, app, execution_seed, unapplied: Vec::new(), is_halted, wiring }
    }

    fn append(&mut self, delivery: Delivery) -> Result<(), StoreError> {
        // Only compromised nodes vote past the epoch's end, and the replica may not have heard of that end yet.
        if self.ledger.has_ended() {
            return Ok(());
        }
        let (wiring, mut blocks, mut writes) = (&self.wiring, Vec::new(), Vec::new());
        for reference in delivery.blocks {
            let block = wiring.store.expect_block(&wiring.committee, &reference)?;
            let Appended { segment, copies, verdicts, subtrees } = self.ledger.append(
                delivery.slot,
                reference,
                block.body().timestamp_ms(),
                block.body().transactions(),
            );
            let segment = Arc::new(segment);
            writes.extend([Write::Segment(segment.clone()), Write::Subtrees(subtrees)]);
            blocks.push(Logged { block, segment, copies, verdicts });
        }
        let record = delivery.end.map(|end| Arc::new(self.ledger.close_slot(end)));
        writes.extend(record.clone().map(Write::Slot));
        writes.extend(self.ledger.carry().map(|carry| Write::Carry(wiring.committee.epoch() + 1, carry)));
        wiring.write(writes, |wiring| wiring.executor.do_send(Stored { blocks, record }));
        Ok(())
    }

    fn apply(&mut self, record: Arc<SlotRecord>) -> anyhow::Result<()> {
        let (wiring, blocks) = (&self.wiring, std::mem::take(&mut self.unapplied));
        let transactions: Vec<&[u8]> = blocks
            .iter()
            .flat_map(|logged| logged.segment.select(logged.block.body().transactions()))
            .collect();
        let first_index = record.log_size - transactions.len() as u64;
        let slot = CommittedSlot::new(record.end.slot().0, record.time_ms, first_index, &transactions);
        replay::run(self.app.as_mut(), &slot.in_epoch(record.epoch.0))?;
        wiring.retain_from.store(self.app.retain_from(), Relaxed);
        let applied = self.ledger.report(&record, self.app.as_ref(), self.execution_seed.as_ref());
        let applied = applied
            .map_err(|error| anyhow!("the application failed after slot {}: {error}", record.end.slot()))?;
        // Before the replica can leave the epoch, so that the guardian hears of it within the epoch.
        if let Some(own) = blocks.iter().rfind(|logged| logged.segment.block.lane == wiring.me) {
            wiring.guardian.do_send(Sighted(ObservedSignature::Block(own.segment.block)));
        }
        wiring.tell_replica(Event::Applied(applied));
        wiring.metrics.observe_slot(&record, &wiring.committee, wall_clock_ms());
        let time_ms = record.time_ms;
        wiring.head.send_modify(|head| {
            head.log_size = head.log_size.max(record.log_size);
            head.draft = record.draft.clone().unwrap_or_else(|| head.draft.clone());
            (head.applied, head.applied_at) = (Some(record), Some(Instant::now()));
        });
        blocks.iter().for_each(|logged| self.acknowledge(logged));
        let transactions = wiring.mempool.take_overdue(time_ms, wiring.committee.parameters());
        if !transactions.is_empty() {
            wiring.vetter.do_send(Vet { transactions, occasion: Occasion::Overdue, _permit: None });
        }
        Ok(())
    }

    fn acknowledge(&self, Logged { block, segment, copies, verdicts }: &Logged) {
        let wiring = &self.wiring;
        let is_own = segment.block.lane == wiring.me;
        if is_own {
            wiring.mempool.committed(segment.block.slot);
            let age_ms = wall_clock_ms().saturating_sub(block.header().timestamp_ms);
            wiring.metrics.block_commit_seconds.observe(age_ms as f64 / 1000.0);
        }
        let skipped_ids = copies.iter().map(|(id, _)| id).chain(verdicts.iter().map(|(id, _)| id));
        let forwarded = wiring.mempool.confirm(segment.ids.iter().chain(skipped_ids).copied());
        let placed = |(index, id): (u64, &TxId)| {
            let is_duplicate = !is_own && !forwarded.contains(id);
            (*id, Outcome { placement: Placement { slot: segment.slot, index }, is_duplicate })
        };
        let skipped =
            copies.iter().map(|(id, placement)| (*id, Outcome { placement: *placement, is_duplicate: true }));
        wiring.waiters.resolve((segment.first_index..).zip(&segment.ids).map(placed).chain(skipped));
        for (id, verdict) in verdicts {
            wiring.verdicts.resolve(*id, &verdict.clone().map(|()| (segment.slot, segment.epoch + 1)));
        }
        wiring.metrics.duplicates.inc_by(copies.len() as u64);
        wiring.store.evict(&segment.block);
    }

    fn unless_halted(&mut self, step: impl FnOnce(&mut Self) -> anyhow::Result<()>) {
        if !self.is_halted {
            let result = step(self);
            self.is_halted = self.wiring.or_halt(result).is_none();
        }
    }
}

impl Actor for Executor {
    type Context = Context<Self>;
}

impl Handler<Enter> for Executor {
    type Result = ();

    fn handle(&mut self, Enter(wiring): Enter, _: &mut Context<Self>) {
        self.ledger.enter(wiring.committee.clone());
        wiring.head.send_modify(|head| {
            (head.committee, head.me) = (wiring.committee.clone(), wiring.me);
            (head.applied, head.draft) = (None, self.ledger.draft().clone());
        });
        self.wiring = wiring;
    }
}

impl Handler<Deliver> for Executor {
    type Result = ();

    fn handle(&mut self, Deliver(delivery): Deliver, _: &mut Context<Self>) {
        self.unless_halted(|executor| Ok(executor.append(delivery)?));
    }
}

impl Handler<Stored> for Executor {
    type Result = ();

    fn handle(&mut self, Stored { blocks, record }: Stored, _: &mut Context<Self>) {
        let log_size = blocks.last().map_or(0, |logged| logged.segment.end_index());
        self.unapplied.extend(blocks);
        match record {
            Some(record) => self.unless_halted(|executor| executor.apply(record)),
            None => self.wiring.head.send_modify(|head| head.log_size = head.log_size.max(log_size)),
        }
    }
}

impl Handler<Query> for Executor {
    type Result = Result<Option<Vec<u8>>, AppError>;

    fn handle(&mut self, Query(key): Query, _: &mut Context<Self>) -> Self::Result {
        self.app.query(&key)
    }
}
