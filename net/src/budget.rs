//! Caps on the frames that wait in memory, for one peer, channel and direction.

use std::{fmt, sync::Arc};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{Channel, FrameLimits, metrics::Depth};

/// Bounds count and bytes with one semaphore, by charging small frames a minimum.
pub(crate) struct Budget {
    bytes: Arc<Semaphore>,
    min_charge: usize,
    max_frame: usize,
    depth: Arc<Depth>,
}

impl Budget {
    pub fn for_sending(channel: Channel, limits: &FrameLimits, depth: Arc<Depth>) -> Self {
        let (full_frames, frames) = match channel {
            Channel::Votes => (8, 8192),
            // A whole lane is re-sent after a reconnect. Peers' queues share those bytes.
            Channel::Shreds => (64, 8192),
            Channel::Sync => (4, 2048),
        };
        Self::new(limits.of(channel), full_frames, frames, depth)
    }

    pub fn for_receiving(channel: Channel, limits: &FrameLimits, depth: Arc<Depth>) -> Self {
        let (full_frames, frames) = match channel {
            Channel::Votes => (4, 1024),
            Channel::Shreds => (16, 1024),
            Channel::Sync => (2, 256),
        };
        Self::new(limits.of(channel), full_frames, frames, depth)
    }

    /// Has room for `full_frames` of the largest size, and for `frames` however small.
    fn new(max_frame: usize, full_frames: usize, frames: usize, depth: Arc<Depth>) -> Self {
        let capacity = max_frame.saturating_mul(full_frames).min(Semaphore::MAX_PERMITS);
        let min_charge = capacity.div_ceil(frames);
        Self { bytes: Arc::new(Semaphore::new(capacity)), min_charge, max_frame, depth }
    }

    pub fn max_frame(&self) -> usize {
        self.max_frame
    }

    /// `None` if the frame is over the limit or there is no room now.
    pub fn try_reserve(&self, length: usize) -> Option<Permit> {
        let share = self.bytes.clone().try_acquire_many_owned(self.charge(length)?).ok()?;
        Some(self.permit(share, length))
    }

    /// Waits for room. `None` if the frame is over the limit.
    pub async fn reserve(&self, length: usize) -> Option<Permit> {
        let share = self.bytes.clone().acquire_many_owned(self.charge(length)?).await.ok()?;
        Some(self.permit(share, length))
    }

    fn charge(&self, length: usize) -> Option<u32> {
        if length > self.max_frame {
            return None;
        }
        u32::try_from(length.max(self.min_charge)).ok()
    }

    fn permit(&self, share: OwnedSemaphorePermit, length: usize) -> Permit {
        self.depth.frames.inc();
        self.depth.bytes.add(length as i64);
        Permit { _share: share, length, depth: self.depth.clone() }
    }
}

/// A frame's share of its sender's budget on one channel, returned when this is dropped.
///
/// While the budget is spent the channel is not read, so permits bound any queue that holds them.
/// The budget outlives connections: a peer gains nothing by reconnecting.
pub struct Permit {
    _share: OwnedSemaphorePermit,
    length: usize,
    depth: Arc<Depth>,
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.depth.frames.dec();
        self.depth.bytes.sub(self.length as i64);
    }
}

impl fmt::Debug for Permit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Permit({} bytes)", self.length)
    }
}
