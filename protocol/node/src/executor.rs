//! Turns deliveries into log entries. Only once they are durable does it run the application and tell clients.

use std::convert::Infallible;
use std::sync::Arc;

use anyhow::anyhow;
use hashbrown::HashSet;
use sheaf_consensus::Event;
use sheaf_ledger::{Appended, Application, CommittedSlot, Delivery, Ledger, LogPosition, SlotRecord};
use sheaf_safety::ObservedSignature;
use sheaf_types::{Epoch, Slot, Time};

use crate::{
    CheckerInput, Database, Effects, EpochContext, ExecutorInput, LoggedBlock, Machine, Now, Published,
    Receipts, Report, SharedMempool, SignerInput, Wake, Write,
};

type Out = Effects<Infallible>;

/// How far the application has got.
#[derive(Clone, Copy, Debug, Default)]
pub struct Execution {
    pub epoch: Epoch,
    pub applied: Slot,
    /// Ledger time after that slot.
    pub time_ms: u64,
    /// The oldest slot that the application may need again.
    pub retain_from: u64,
}

pub struct Executor<D> {
    pub(crate) context: Arc<EpochContext>,
    pub(crate) ledger: Ledger,
    pub(crate) app: Box<dyn Application>,
    pub(crate) execution_seed: Option<[u8; 32]>,
    /// The durable part of the slot that is being delivered.
    pub(crate) unapplied: Vec<LoggedBlock>,
    /// The application must stay blank until a snapshot is restored, so nothing is logged or applied.
    pub(crate) awaits_snapshot: bool,
    /// No later slot is logged or applied.
    pub(crate) stop_at_slot: Option<Slot>,
    pub(crate) execution: Published<Execution>,
    pub(crate) mempool: SharedMempool,
    pub(crate) database: Arc<D>,
}

impl<D: Database> Machine for Executor<D> {
    type Input = ExecutorInput;
    type Task = Infallible;

    fn on_input(&mut self, input: ExecutorInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            ExecutorInput::Enter(context) => self.enter(context, out),
            // Only compromised nodes vote past the epoch's end, and the replica may not have heard of that end yet.
            ExecutorInput::Deliver(delivery) if self.ledger.has_ended() => {
                out.report(Report::SlotPastEpoch(delivery.slot))
            }
            ExecutorInput::Deliver(_) if self.awaits_snapshot => {}
            ExecutorInput::Deliver(delivery)
                if self.stop_at_slot.is_some_and(|last| delivery.slot > last) => {}
            ExecutorInput::Deliver(delivery) => self.append(delivery, out)?,
            ExecutorInput::Stored { blocks, record } => {
                self.unapplied.extend(blocks);
                match (record, self.unapplied.last()) {
                    (Some(record), _) => self.apply(record, now.time, out)?,
                    (None, Some(last)) => out.report(Report::Logged(last.segment.end_index())),
                    (None, None) => {}
                }
            }
            ExecutorInput::Query { key, reply } if reply.is_wanted() => reply.send(self.app.query(&key)),
            ExecutorInput::Query { .. } => {}
        }
        Ok(())
    }
}

impl<D: Database> Executor<D> {
    fn enter(&mut self, context: Arc<EpochContext>, out: &mut Out) {
        self.ledger.enter(context.committee.clone());
        self.execution.replace(Execution { epoch: context.epoch(), ..self.execution.get() });
        out.report(Report::EpochEntered { context: context.clone(), draft: self.ledger.draft().clone() });
        self.context = context;
    }

    fn append(&mut self, delivery: Delivery, out: &mut Out) -> anyhow::Result<()> {
        let (mut blocks, mut writes) = (Vec::new(), Vec::new());
        for reference in delivery.blocks {
            let block = self.database.expect_block(&self.context.committee, &reference)?;
            let body = block.body();
            let Appended { segment, copies, verdicts, subtrees } =
                self.ledger.append(delivery.slot, reference, body.timestamp_ms(), body.transactions());
            let segment = Arc::new(segment);
            writes.extend([Write::Segment(segment.clone()), Write::Subtrees(subtrees)]);
            blocks.push(LoggedBlock { block, segment, copies, verdicts });
        }
        let record = delivery.end.map(|end| Arc::new(self.ledger.close_slot(end, delivery.deferral)));
        writes.extend(record.clone().map(Write::Slot));
        writes.extend(self.ledger.carry().map(|carry| Write::Carry(self.context.epoch() + 1, carry)));
        out.write(writes, ExecutorInput::Stored { blocks, record });
        Ok(())
    }

    fn apply(&mut self, record: Arc<SlotRecord>, now: Time, out: &mut Out) -> anyhow::Result<()> {
        let (slot, blocks) = (record.end.slot(), std::mem::take(&mut self.unapplied));
        let transactions: Vec<&[u8]> = blocks
            .iter()
            .flat_map(|logged| logged.segment.select(logged.block.body().transactions()))
            .collect();
        let first_index = record.log_size - transactions.len() as u64;
        let committed = CommittedSlot::new(slot.0, record.time_ms, first_index, &transactions);
        run(self.app.as_mut(), &committed.in_epoch(record.epoch.0))?;
        let retain_from = self.app.retain_from();
        self.execution.replace(Execution {
            epoch: record.epoch,
            applied: slot,
            time_ms: record.time_ms,
            retain_from,
        });
        let applied = self.ledger.report(&record, self.app.as_ref(), self.execution_seed.as_ref());
        let applied =
            applied.map_err(|error| anyhow!("the application failed after slot {slot}: {error}"))?;

        // This goes first, so that the signer hears of it before the replica can leave the epoch.
        if let Some(own) = blocks.iter().rfind(|logged| logged.segment.block.lane == self.context.me) {
            out.tell(SignerInput::Observed(ObservedSignature::Block(own.segment.block)));
        }
        out.tell_replica(&self.context, Event::Applied(applied));
        let position = LogPosition { slot, log_size: record.log_size };
        out.report(Report::Applied { context: self.context.clone(), record });
        self.settle(blocks, position, now, out);
        Ok(())
    }

    /// Frees all that was held for a slot's blocks, and has their clients told.
    fn settle(&self, blocks: Vec<LoggedBlock>, position: LogPosition, now: Time, out: &mut Out) {
        let (mut mempool, parameters) = (self.mempool.lock(), self.context.committee.parameters());
        let (could_forward, mut own_tip) = (mempool.may_forward(parameters), None);
        for logged in blocks {
            let (block, is_own) = (logged.segment.block, logged.segment.block.lane == self.context.me);
            own_tip = is_own.then_some(block).or(own_tip);
            self.database.evict(&block);
            let forwarded = match mempool.used_bytes() {
                0 => HashSet::new(),
                _ => logged.ids().filter(|id| mempool.confirm(id, now)).collect(),
            };
            out.report(Report::Receipts(Receipts { forwarded, is_own, logged }));
        }
        mempool.on_slot_applied(position, own_tip);
        out.wake_replica(Wake(!could_forward && mempool.may_forward(parameters)));
        mempool
            .take_overdue(parameters, now)
            .into_iter()
            .for_each(|overdue| out.tell(CheckerInput::Overdue(overdue)));
    }
}

pub(crate) fn run(app: &mut dyn Application, slot: &CommittedSlot<'_>) -> anyhow::Result<()> {
    app.apply(slot).map_err(|error| anyhow!("the application failed in slot {}: {error}", slot.slot))
}
