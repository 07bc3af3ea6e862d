//! Accounts for the frames that wait in memory, for one peer and direction.

use std::{fmt, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::{Channel, limits::Allowance, metrics::Depth};

/// Counts what one peer holds. The allowance comes with each request, as roles and limits change.
pub(crate) struct Budget {
    accounts: [Account; 3],
}

struct Account {
    held: Mutex<Held>,
    /// Only the channel's one reader ever waits.
    may_have_room: Notify,
    depth: Arc<Depth>,
}

#[derive(Default)]
struct Held {
    frames: usize,
    bytes: usize,
}

impl Budget {
    pub fn new(depth: impl Fn(Channel) -> Arc<Depth>) -> Arc<Self> {
        let account =
            |channel| Account { held: Mutex::default(), may_have_room: Notify::new(), depth: depth(channel) };
        Arc::new(Self { accounts: Channel::ALL.map(account) })
    }

    /// Reserves room for a frame, or returns `None` if there is none now.
    pub fn try_reserve(
        self: &Arc<Self>,
        channel: Channel,
        length: usize,
        allowance: Allowance,
    ) -> Option<Permit> {
        let account = &self.accounts[channel.index()];
        let mut held = account.held.lock();
        if held.frames >= allowance.frames || length > allowance.bytes.saturating_sub(held.bytes) {
            return None;
        }
        held.frames += 1;
        held.bytes += length;
        account.depth.frames.inc();
        account.depth.bytes.add(length as i64);
        Some(Permit { budget: self.clone(), channel, length })
    }

    /// Waits until there is room for a frame, and reserves it.
    pub async fn reserve(
        self: &Arc<Self>,
        channel: Channel,
        length: usize,
        allowance: impl Fn() -> Allowance,
    ) -> Permit {
        loop {
            if let Some(permit) = self.try_reserve(channel, length, allowance()) {
                return permit;
            }
            self.accounts[channel.index()].may_have_room.notified().await;
        }
    }

    /// Wakes the waiting readers, so that they ask for their allowance again.
    pub fn allowance_changed(&self) {
        self.accounts.iter().for_each(|account| account.may_have_room.notify_one());
    }
}

/// A frame's share of its sender's budget on one channel, returned when this is dropped.
///
/// While the budget is spent the channel is not read, so permits bound any queue that holds them.
/// The budget outlives connections: a peer gains nothing by reconnecting.
pub struct Permit {
    budget: Arc<Budget>,
    channel: Channel,
    length: usize,
}

impl Drop for Permit {
    fn drop(&mut self) {
        let account = &self.budget.accounts[self.channel.index()];
        account.depth.frames.dec();
        account.depth.bytes.sub(self.length as i64);
        let mut held = account.held.lock();
        held.frames -= 1;
        held.bytes -= self.length;
        drop(held);
        account.may_have_room.notify_one();
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Permit({} bytes)", self.length)
    }
}
