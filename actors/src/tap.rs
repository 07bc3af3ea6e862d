//! Lets a test bed stand between a node and its transport. No machine can tell that it is there.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use sheaf_consensus::{Audience, Packet};
use sheaf_node_core::{Channel, EpochContext};
use sheaf_types::{Committee, Ed25519Key, Epoch, ValidatorIndex};

/// Where a node's packets go. Sending never blocks, and may drop.
pub trait Outbound: Send + Sync {
    fn send(&self, to: Audience, packet: Packet);
}

/// Puts something between a node and the transport, as a test bed does to make a node misbehave. It is called
/// for each epoch, with the node's number in it.
pub type Tap = Box<
    dyn FnMut(&Committee, ValidatorIndex, Arc<dyn Outbound>) -> (Arc<dyn Outbound>, Option<Eavesdropper>)
        + Send,
>;

/// Shows a test bed each packet that arrives, with its sender. It runs on the network's thread, so it must
/// not block.
pub type Eavesdropper = Box<dyn Fn(ValidatorIndex, Packet) + Send + Sync>;

pub(crate) struct Tapping {
    tap: Mutex<Tap>,
    current: RwLock<Option<TappedEpoch>>,
}

struct TappedEpoch {
    context: Arc<EpochContext>,
    outbound: Arc<dyn Outbound>,
    eavesdropper: Option<Eavesdropper>,
}

impl Tapping {
    pub fn new(tap: Tap) -> Self {
        Self { tap: Mutex::new(tap), current: RwLock::default() }
    }

    pub fn enter(&self, context: Arc<EpochContext>, direct: Arc<dyn Outbound>) {
        let (outbound, eavesdropper) = self.tap.lock()(&context.committee, context.me, direct);
        *self.current.write() = Some(TappedEpoch { context, outbound, eavesdropper });
    }

    /// Returns `None` for an epoch that is over.
    pub fn outbound(&self, epoch: Epoch) -> Option<Arc<dyn Outbound>> {
        let current = self.current.read();
        current
            .as_ref()
            .filter(|tapped| tapped.context.epoch() == epoch)
            .map(|tapped| tapped.outbound.clone())
    }

    pub fn overhear(&self, from: Ed25519Key, channel: Channel, frame: &Bytes) {
        if let Some(TappedEpoch { context, eavesdropper: Some(eavesdropper), .. }) = &*self.current.read()
            && let Some((_, bytes)) = Packet::split(frame).filter(|(epoch, _)| *epoch == context.epoch())
            && let Some((from, packet)) =
                context.number(&from).zip(channel.decode(&bytes, &context.committee))
        {
            eavesdropper(from, packet);
        }
    }
}
