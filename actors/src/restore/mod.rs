//! Snapshots between peers: one actor serves them, and another fetches one when this node is too far behind.

mod fetcher;
mod server;
mod staging;

use actix::Message;
use bytes::Bytes;
use sheaf_consensus::RestoreMessage;
use sheaf_net::{Channel, Permit};
use sheaf_types::Ed25519Key;

use crate::wiring::Shared;
pub(crate) use fetcher::SnapshotFetcher;
pub(crate) use server::SnapshotServer;
pub use staging::Staging;

/// When a node may skip ahead, and what it trusts.
#[derive(Clone)]
pub struct Restoration {
    pub staging: Staging,
    pub waypoint: Option<sheaf_types::Waypoint>,
    /// `None` for an archive, which never skips an epoch.
    pub max_replayed_epochs: Option<u64>,
    /// The application is outside the node. It takes a snapshot only while it is blank, and cannot check one
    /// beforehand, so no slot is run until a snapshot that an honest validator vouches for is restored.
    pub is_required: bool,
}

/// A [`RestoreMessage`] that is yet to be decoded.
pub(crate) struct RestoreFrame {
    pub from: Ed25519Key,
    pub bytes: Bytes,
    /// Holds up the peer until the frame is dealt with.
    pub _permit: Permit,
}

impl Message for RestoreFrame {
    type Result = ();
}

impl Shared {
    pub fn route_restore(&self, frame: RestoreFrame) {
        match RestoreMessage::is_request(&frame.bytes) {
            true => self.snapshot_server.do_send(frame),
            false => self.snapshot_fetcher.do_send(frame),
        }
    }

    /// Returns the size.
    fn send_restore(&self, to: Ed25519Key, message: &RestoreMessage) -> usize {
        let frame = Bytes::from(message.encode());
        let size = frame.len();
        self.network.send(to.0, Channel::Sync, frame);
        size
    }
}
