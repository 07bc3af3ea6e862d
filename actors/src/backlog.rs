//! Counts the bytes that wait for the disk, and holds blocks up while there are too many.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use sheaf_storage::Write;

/// Beyond this, blocks wait, and so in turn do the peers that send them.
const MAX_BYTES: usize = 32 << 20;
/// A waiting thread looks this often whether the node has stopped.
const RECHECK_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct Backlog {
    bytes: Mutex<usize>,
    drained: Condvar,
}

impl Backlog {
    /// Only a block waits for room. The replica's own writes are bounded by its pipeline, and must not queue
    /// behind what peers send.
    pub fn add(&self, writes: &[Write], is_draining: impl Fn() -> bool) {
        let (has_block, mut bytes) =
            (writes.iter().any(|write| matches!(write, Write::Block(_))), self.bytes.lock());
        while has_block && *bytes > MAX_BYTES && is_draining() {
            self.drained.wait_for(&mut bytes, RECHECK_INTERVAL);
        }
        *bytes += writes.iter().map(Write::size).sum::<usize>();
    }

    /// Takes writes that are now durable, and returns how many bytes still wait.
    pub fn remove(&self, writes: &[Write]) -> usize {
        let mut bytes = self.bytes.lock();
        *bytes -= writes.iter().map(Write::size).sum::<usize>();
        self.drained.notify_all();
        *bytes
    }
}
