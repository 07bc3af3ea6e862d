//! How large a frame may be, and how many may wait in memory.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::{Channel, NetError};

/// This keeps a frame's length within its four-byte prefix, with room to spare.
const MAX_FRAME_LIMIT: usize = 1 << 30;

/// The largest frame of each channel, in bytes. The queues' capacities are multiples of these.
#[derive(Clone, Copy, Debug)]
pub struct FrameLimits {
    /// This limits [`Channel::Votes`].
    pub votes: usize,
    /// This limits [`Channel::Shreds`].
    pub shreds: usize,
    /// This limits [`Channel::Sync`].
    pub sync: usize,
}

impl FrameLimits {
    fn of(&self, channel: Channel) -> usize {
        match channel {
            Channel::Votes => self.votes,
            Channel::Shreds => self.shreds,
            Channel::Sync => self.sync,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Listed,
    Guest,
}

/// What one peer may have waiting on one channel, in one direction.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    pub bytes: usize,
    pub frames: usize,
}

/// The limits in force. They only rise, so a frame that passed them always fits an empty budget.
pub(crate) struct Limits([AtomicUsize; 3]);

impl Limits {
    pub fn new(limits: FrameLimits) -> Result<Self, NetError> {
        for channel in Channel::ALL {
            if !(1..=MAX_FRAME_LIMIT).contains(&limits.of(channel)) {
                let problem = format!("the {} frame limit must be from 1 byte to 1 GiB", channel.name());
                return Err(NetError::Settings(problem));
            }
        }
        Ok(Self(Channel::ALL.map(|channel| limits.of(channel).into())))
    }

    pub fn raise(&self, limits: FrameLimits) {
        for channel in Channel::ALL {
            self.0[channel.index()].fetch_max(limits.of(channel).min(MAX_FRAME_LIMIT), Relaxed);
        }
    }

    pub fn max_frame(&self, channel: Channel) -> usize {
        self.0[channel.index()].load(Relaxed)
    }

    pub fn for_sending(&self, channel: Channel, role: Role) -> Allowance {
        let (full_frames, frames) = match (role, channel) {
            (Role::Listed, Channel::Votes) => (8, 8192),
            // A whole lane is re-sent after a reconnect. Peers' queues share those bytes.
            (Role::Listed, Channel::Shreds) => (64, 8192),
            (Role::Listed, Channel::Sync) => (4, 2048),
            (Role::Guest, Channel::Votes) => (4, 2048),
            (Role::Guest, Channel::Shreds) => (16, 2048),
            (Role::Guest, Channel::Sync) => (2, 512),
        };
        Allowance { bytes: self.max_frame(channel).saturating_mul(full_frames), frames }
    }

    pub fn for_receiving(&self, channel: Channel, role: Role) -> Allowance {
        let (full_frames, frames) = match (role, channel) {
            (Role::Listed, Channel::Votes) => (4, 1024),
            (Role::Listed, Channel::Shreds) => (16, 1024),
            (Role::Listed, Channel::Sync) => (2, 256),
            (Role::Guest, Channel::Votes | Channel::Shreds) => (2, 256),
            (Role::Guest, Channel::Sync) => (1, 64),
        };
        Allowance { bytes: self.max_frame(channel).saturating_mul(full_frames), frames }
    }
}
