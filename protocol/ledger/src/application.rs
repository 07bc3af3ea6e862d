//! The replicated state machine that a user plugs in.

use std::io::{self, Read, Write};
use std::sync::Arc;

/// Any failure. It stops the node, as a replica that skipped a slot would silently diverge.
pub type AppError = Box<dyn std::error::Error + Send + Sync>;

/// One slot's share of the log.
#[derive(Debug)]
#[non_exhaustive]
pub struct CommittedSlot<'a> {
    pub slot: u64,
    pub epoch: u64,
    /// Ledger time, in milliseconds since 1970. It is the same on every node and never goes back.
    pub time_ms: u64,
    /// The log index of the first transaction.
    pub first_index: u64,
    /// In log order, with copies already dropped. Often there are none.
    pub transactions: &'a [&'a [u8]],
}

impl<'a> CommittedSlot<'a> {
    pub fn new(slot: u64, time_ms: u64, first_index: u64, transactions: &'a [&'a [u8]]) -> Self {
        Self { slot, epoch: 0, time_ms, first_index, transactions }
    }

    pub fn in_epoch(self, epoch: u64) -> Self {
        Self { epoch, ..self }
    }
}

/// Runs after ordering, one slot at a time, and must be deterministic.
///
/// A slot is applied only once it is durable in the log, so an application need not sync anything: after a
/// crash the node replays every slot that follows [`Application::last_applied`].
pub trait Application: Send {
    /// The last slot whose effects this application has kept: 0 at first, and `None` if it keeps no state
    /// and so needs no replay.
    fn last_applied(&self) -> Result<Option<u64>, AppError>;

    /// Applies the next slot. Its effects and the new `last_applied` must be kept together or not at all.
    /// A transaction that makes no sense is already in the log: ignore it rather than fail.
    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError>;

    /// The value of `key` after the last applied slot.
    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError>;

    /// A digest of the state after the last applied slot, of at most 128 bytes. Validators sign it a few times
    /// a second, and a node whose own differs halts.
    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(Vec::new())
    }

    /// The stakes that registered validators should have in the next epoch, by name, as keys can be rotated. It
    /// is asked after an epoch's last slot, and must follow from the state alone. A stake of 0 takes a validator
    /// out of the set. Unknown names are ignored, and so is an answer that would leave the set invalid.
    fn stakes(&self) -> Result<Vec<(String, u64)>, AppError> {
        Ok(Vec::new())
    }

    /// The oldest slot that it may need again, which the node then never prunes. An application that is rebuilt
    /// from the log at each start returns 0.
    fn retain_from(&self) -> u64 {
        u64::MAX
    }

    /// Without snapshots a node cannot skip ahead, nor help another to.
    fn snapshots(&self) -> Option<Arc<dyn Snapshots>> {
        None
    }
}

/// An application's state as an epoch opened, which is after the last slot of the epoch before.
pub trait Snapshots: Send + Sync {
    /// Writes it, or returns `false` if it is no longer kept. Every node must write the same bytes. It is
    /// called from another thread, while later slots are being applied.
    fn export(&self, epoch: u64, out: &mut dyn Write) -> Result<bool, AppError>;

    /// What [`Application::hash`] would be with this state, which is untrusted and must be read to its end.
    /// A malformed one gives [`io::ErrorKind::InvalidData`] or [`io::ErrorKind::UnexpectedEof`].
    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>>;

    /// Replaces the whole state with one whose hash has been checked. `slot` becomes the last applied. The
    /// application is not running, and after a crash the call is repeated.
    fn import(&self, epoch: u64, slot: u64, state: &mut dyn Read) -> Result<(), AppError>;

    /// As [`Snapshots::import`], with the state that [`Snapshots::export`] would write.
    fn rewind(&self, epoch: u64, slot: u64) -> Result<(), AppError>;
}
