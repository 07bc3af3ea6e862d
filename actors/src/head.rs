//! How far this node has got, for the API.

use std::sync::Arc;
use std::time::Instant;

use sheaf_ledger::SlotRecord;

#[derive(Clone, Debug)]
pub struct Head {
    /// How many log entries are durable. It can run ahead of `applied` by part of a slot.
    pub log_size: u64,
    /// The last slot that the application has run.
    pub applied: Option<Arc<SlotRecord>>,
    /// When that was; `None` until a slot is applied after this start.
    pub applied_at: Option<Instant>,
}
