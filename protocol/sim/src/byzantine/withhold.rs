//! Says only what an honest node would, but not to everyone, or not in time.

use sheaf_consensus::{Message, Packet, SyncMessage};
use sheaf_types::{Position, ValidatorIndex};

use super::kit::{Kit, Plot};
use super::publication::Publication;

enum Tactic {
    /// Everything goes to the favoured only.
    Favour,
    /// Blocks and tickets arrive just as the wait for them ends.
    LastMoment,
    /// One validator gets no blocks, and must repair each before it can deliver.
    Starve,
    /// One validator gets the votes, and so decides long before the others.
    Hurry,
}

impl Tactic {
    fn of(plot: &Plot) -> Self {
        match plot.tactic % 4 {
            0 => Self::Favour,
            1 => Self::LastMoment,
            2 => Self::Starve,
            _ => Self::Hurry,
        }
    }
}

pub(super) fn publish(kit: &mut Kit, block: Publication) {
    block.parcels.into_iter().for_each(|parcel| outgoing(kit, parcel.to, Packet::Piece(parcel.piece)));
}

pub(super) fn outgoing(kit: &mut Kit, mut to: Vec<ValidatorIndex>, packet: Packet) {
    let plot = kit.plot_for(&packet);
    let is_awaited = matches!(packet, Packet::Piece(_) | Packet::Consensus(Message::Ticket(_)));
    match (Tactic::of(&plot), &packet) {
        (
            _,
            Packet::Sync(SyncMessage::Blocks(_) | SyncMessage::Decisions(_) | SyncMessage::ForwardedPiece(_)),
        ) => return,
        (_, Packet::Sync(_)) => {}
        (Tactic::LastMoment, _) => {
            let delta = kit.committee.parameters().delta;
            for peer in to {
                let percent = if is_awaited { kit.rng.u32(120..210) } else { kit.rng.u32(..60) };
                kit.send_late(vec![peer], packet.clone(), delta * percent / 100);
            }
            return;
        }
        (Tactic::Starve, Packet::Piece(_)) => to.retain(|peer| !plot.chosen().contains(peer)),
        (Tactic::Starve, _) => {}
        (Tactic::Hurry, Packet::Consensus(_)) => to.retain(|peer| plot.chosen().contains(peer)),
        (Tactic::Favour | Tactic::Hurry, _) => to = plot.split(&to).0,
    }
    kit.send(to, packet);
}

/// Hands one validator a decision at the first moment that there can be one.
pub(super) fn on_quorum(kit: &mut Kit, position: Position) {
    let plot = kit.plot(position.slot);
    if matches!(Tactic::of(&plot), Tactic::Hurry) {
        let mut certificates = (0..3).filter_map(|_| kit.forge.random_certificate(position, &mut kit.rng));
        let decision = certificates.find(|certificate| certificate.decided_value(&kit.committee).is_some());
        kit.say(plot.chosen(), decision.map(Message::Decision));
    }
}
