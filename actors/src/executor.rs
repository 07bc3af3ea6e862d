//! Turns deliveries into log entries, and once they are durable runs the application and tells clients.

use std::sync::Arc;
use std::time::Instant;

use actix::{Actor, Context, Handler, Message};
use anyhow::anyhow;
use sheaf_consensus::Event;
use sheaf_ledger::{AppError, Application, CommittedSlot, Delivery, Ledger, Placement, Segment, SlotRecord};
use sheaf_shred::ValidatedBlock;
use sheaf_storage::{LogPage, Store, StoreError, Write};
use sheaf_types::{Slot, TxId};

use crate::Outcome;
use crate::proposer::wall_clock_ms;
use crate::wiring::Wiring;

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
}

pub(crate) struct Executor {
    ledger: Ledger,
    app: Box<dyn Application>,
    /// The durable part of the slot that is being delivered.
    unapplied: Vec<Logged>,
    /// After a failure nothing more is logged or applied, as it would leave a gap.
    has_failed: bool,
    wiring: Arc<Wiring>,
}

impl Executor {
    pub fn new(ledger: Ledger, app: Box<dyn Application>, wiring: Arc<Wiring>) -> Self {
        Self { ledger, app, unapplied: Vec::new(), has_failed: false, wiring }
    }

    fn append(&mut self, delivery: Delivery) -> Result<(), StoreError> {
        let mut blocks = Vec::new();
        for reference in delivery.blocks {
            let block = self.wiring.store.expect_block(&reference)?;
            let body = block.body();
            let appended =
                self.ledger.append(delivery.slot, reference, body.timestamp_ms(), body.transactions());
            blocks.push(Logged { segment: Arc::new(appended.segment), copies: appended.copies, block });
        }
        let record = delivery.end.map(|end| Arc::new(self.ledger.close_slot(end)));
        let segments = blocks.iter().map(|logged| Write::Segment(logged.segment.clone()));
        let writes = segments.chain(record.clone().map(Write::Slot)).collect();
        self.wiring.storage.write(writes, |wiring| wiring.executor.do_send(Stored { blocks, record }));
        Ok(())
    }

    fn apply(&mut self, record: Arc<SlotRecord>) -> anyhow::Result<()> {
        let blocks = std::mem::take(&mut self.unapplied);
        let transactions: Vec<&[u8]> = blocks
            .iter()
            .flat_map(|logged| logged.segment.select(logged.block.body().transactions()))
            .collect();
        run(self.app.as_mut(), &record, &transactions)?;
        self.wiring.tell_replica(Event::Applied(record.end.slot()));
        self.wiring.metrics.observe_slot(&record, &self.wiring.names, wall_clock_ms());
        self.wiring.head.send_modify(|head| {
            head.log_size = head.log_size.max(record.log_size);
            (head.applied, head.applied_at) = (Some(record), Some(Instant::now()));
        });
        blocks.iter().for_each(|logged| self.acknowledge(logged));
        Ok(())
    }

    fn acknowledge(&self, Logged { block, segment, copies }: &Logged) {
        let wiring = &self.wiring;
        let is_own = segment.block.lane == wiring.me;
        if is_own {
            wiring.mempool.committed(segment.block.slot);
            let age_ms = wall_clock_ms().saturating_sub(block.header().timestamp_ms);
            wiring.metrics.block_commit_seconds.observe(age_ms as f64 / 1000.0);
        }
        let placed = |(index, id): (u64, &TxId)| {
            (*id, Outcome { placement: Placement { slot: segment.slot, index }, is_duplicate: !is_own })
        };
        let skipped =
            copies.iter().map(|(id, placement)| (*id, Outcome { placement: *placement, is_duplicate: true }));
        wiring.waiters.resolve((segment.first_index..).zip(&segment.ids).map(placed).chain(skipped));
        wiring.metrics.duplicates.inc_by(copies.len() as u64);
        wiring.store.evict(&segment.block);
    }

    fn unless_failed(&mut self, step: impl FnOnce(&mut Self) -> anyhow::Result<()>) {
        if !self.has_failed {
            let result = step(self);
            self.has_failed = self.wiring.or_halt(result).is_none();
        }
    }
}

fn run(app: &mut dyn Application, record: &SlotRecord, transactions: &[&[u8]]) -> anyhow::Result<()> {
    let (slot, first_index) = (record.end.slot(), record.log_size - transactions.len() as u64);
    app.apply(&CommittedSlot::new(slot.0, record.time_ms, first_index, transactions))
        .map_err(|error| anyhow!("the application failed in slot {slot}: {error}"))
}

/// Brings an application that lost its last slots back level with the log.
pub(crate) fn replay(app: &mut dyn Application, store: &Store) -> anyhow::Result<()> {
    let applied = app.last_applied().map_err(|error| anyhow!("the application failed to start: {error}"))?;
    let Some(applied) = applied.map(Slot) else { return Ok(()) };
    let last = store.last_slot()?.map_or(Slot::GENESIS, |record| record.end.slot());
    anyhow::ensure!(
        applied <= last,
        "the application is at slot {applied}, ahead of the log at slot {last}; reset its state"
    );
    let mut log_size = if applied == Slot::GENESIS { 0 } else { store.expect_slot(applied)?.log_size };
    for slot in applied.until(last) {
        let record = store.expect_slot(slot)?;
        let entries = store
            .read_log(LogPage { indexes: log_size..record.log_size, payload_bytes: Some(usize::MAX) })?;
        let transactions: Vec<&[u8]> =
            entries.iter().filter_map(|entry| entry.transaction.as_deref()).collect();
        run(app, &record, &transactions)?;
        log_size = record.log_size;
    }
    Ok(())
}

impl Actor for Executor {
    type Context = Context<Self>;
}

impl Handler<Deliver> for Executor {
    type Result = ();

    fn handle(&mut self, Deliver(delivery): Deliver, _: &mut Context<Self>) {
        self.unless_failed(|executor| Ok(executor.append(delivery)?));
    }
}

impl Handler<Stored> for Executor {
    type Result = ();

    fn handle(&mut self, Stored { blocks, record }: Stored, _: &mut Context<Self>) {
        let log_size = blocks.last().map_or(0, |logged| logged.segment.end_index());
        self.unapplied.extend(blocks);
        match record {
            Some(record) => self.unless_failed(|executor| executor.apply(record)),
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
