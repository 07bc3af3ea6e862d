//! Runs the application on slots that are in the log.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{anyhow, ensure};
use sheaf_ledger::{Application, CommittedSlot};
use sheaf_storage::Store;
use sheaf_types::Slot;

pub(crate) fn run(app: &mut dyn Application, slot: &CommittedSlot<'_>) -> anyhow::Result<()> {
    app.apply(slot).map_err(|error| anyhow!("the application failed in slot {}: {error}", slot.slot))
}

/// Brings an application that lost its last slots back level with the log.
pub(crate) fn replay(
    app: &mut dyn Application,
    store: &Store,
    is_stopping: &AtomicBool,
) -> anyhow::Result<()> {
    let applied = app.last_applied().map_err(|error| anyhow!("the application failed to start: {error}"))?;
    let Some(applied) = applied.map(Slot) else { return Ok(()) };
    for slot in applied.until(store.check_replayable(applied)?) {
        ensure!(!is_stopping.load(Relaxed), "the node is stopping");
        store.read_slot(slot, |slot| run(app, slot))??;
    }
    Ok(())
}
