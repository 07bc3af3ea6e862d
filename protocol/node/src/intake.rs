//! Decides whether a peer's frame is worth decoding for the replica. See "Costly peers" in docs/protocol.md.

use sheaf_consensus::{DecodedLimits, Event, Message, PacketLimits, Replica, SyncMessage};
use sheaf_types::{Committee, decode};

use crate::work::WorkMeter;
use crate::{Channel, PeerFrame};

/// Why a frame gives the replica nothing.
pub(crate) enum Unread {
    /// The replica would ignore it, so it was not decoded.
    Unasked,
    /// It is of no kind that could be costly, and may be a later version's.
    Unknown,
    /// No honest node sends it.
    Malformed,
}

/// Checks the sender, and then the size in memory, and only then decodes.
pub(crate) fn read(
    channel: Channel,
    &PeerFrame { from, ref bytes, .. }: &PeerFrame,
    replica: &Replica,
    committee: &Committee,
    meter: &WorkMeter,
) -> Result<Event, Unread> {
    let limits = DecodedLimits::new(committee);
    if channel == Channel::Votes {
        if Message::is_decision(bytes) && !replica.takes_decisions_from(from) {
            return Err(Unread::Unasked);
        }
        let refusal = || if Message::has_vectors(bytes) { Unread::Malformed } else { Unread::Unknown };
        meter.on_decoded(limits.measure_message(bytes).ok_or_else(refusal)?);
        return decode(bytes).map(|message| Event::Message { from, message }).map_err(|_| refusal());
    }
    if SyncMessage::is_decisions(bytes) && !replica.awaits_decisions_from(from) {
        return Err(Unread::Unasked);
    }
    meter.on_decoded(limits.measure_sync(bytes).ok_or(Unread::Malformed)?);
    match SyncMessage::decode(bytes, &PacketLimits::new(committee)) {
        Some(SyncMessage::Decisions(decisions)) => Ok(Event::DecisionsFetched { from, decisions }),
        Some(SyncMessage::Checkpoint(checkpoint)) => Ok(Event::Announced { from, checkpoint }),
        _ => Err(Unread::Malformed),
    }
}
