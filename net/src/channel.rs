use std::time::Duration;

use bytes::Bytes;

use crate::{PeerKey, Permit};

/// One of a connection's ordered streams. A channel that is stalled does not hold the others up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Channel {
    /// Carries small consensus messages, and is sent first.
    Votes,
    /// Carries blocks.
    Shreds,
    /// Carries repair and catching up, and is sent last.
    Sync,
}

impl Channel {
    /// The channels are in order of priority, which is also the order of every per-channel array.
    pub(crate) const ALL: [Self; 3] = [Self::Votes, Self::Shreds, Self::Sync];

    pub(crate) fn index(self) -> usize {
        self as usize
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Votes => "votes",
            Self::Shreds => "shreds",
            Self::Sync => "sync",
        }
    }
}

/// A message from an authenticated peer.
#[derive(Debug)]
pub struct Frame {
    /// The sender proved that it holds this key.
    pub from: PeerKey,
    /// The frame came on this channel.
    pub channel: Channel,
    /// The message is within the channel's limit, and has an allocation of its own.
    pub bytes: Bytes,
    /// Keep this for as long as the message waits in a queue.
    pub permit: Permit,
}

/// Receives the transport's events on the driver's thread, in order for each key. No method may block.
pub trait Inbox: Send + Sync + 'static {
    /// A connection is up. This repeats, with no `disconnected` between, when a new connection
    /// replaces an old one; frames sent before it may have been lost.
    fn connected(&self, peer: PeerKey);

    /// The peer's current connection ended.
    fn disconnected(&self, peer: PeerKey);

    /// A frame arrived on the peer's current connection.
    fn frame(&self, frame: Frame);

    /// The shortest round trip seen on the peer's connection has changed.
    fn round_trip(&self, _peer: PeerKey, _shortest: Duration) {}
}
