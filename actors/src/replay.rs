//! Runs the application on slots that are in the log.

use anyhow::anyhow;
use sheaf_ledger::{Application, CommittedSlot, SlotRecord};
use sheaf_storage::{LogPage, Store};
use sheaf_types::Slot;

pub(crate) fn run(
    app: &mut dyn Application,
    record: &SlotRecord,
    transactions: &[&[u8]],
) -> anyhow::Result<()> {
    let (slot, first_index) = (record.end.slot(), record.log_size - transactions.len() as u64);
    app.apply(&CommittedSlot::new(slot.0, record.time_ms, first_index, transactions).in_epoch(record.epoch.0))
        .map_err(|error| anyhow!("the application failed in slot {slot}: {error}"))
}

/// Brings an application that lost its last slots back level with the log.
pub(crate) fn replay(app: &mut dyn Application, store: &Store) -> anyhow::Result<()> {
    let applied = app.last_applied().map_err(|error| anyhow!("the application failed to start: {error}"))?;
    let Some(applied) = applied.map(Slot) else { return Ok(()) };
    let oldest = store.first_slot() - 1;
    let last = store.last_slot()?.map_or(oldest, |record| record.end.slot());
    anyhow::ensure!(
        applied >= oldest,
        "the application is at slot {applied}, and the log is pruned up to slot {oldest}; check `app` in \
         node.toml, or remove db/ to restore a snapshot"
    );
    anyhow::ensure!(
        applied <= last,
        "the application is at slot {applied}, ahead of the log at slot {last}; reset its state"
    );
    let mut log_size =
        if applied == oldest { store.first_index() } else { store.expect_slot(applied)?.log_size };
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
