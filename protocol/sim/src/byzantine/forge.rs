//! Sends certificates that pass every cheap check and fail the dearest one, and is otherwise honest.

use std::sync::Arc;

use sheaf_consensus::Message;
use sheaf_types::{
    Certificate, Digest, Group, Justification, Position, Round, Slot, Stage, Ticket, ValidatorIndex, Vector,
    View, Vote,
};

use super::kit::Kit;
use super::publication::Publication;

/// The forgeries go out with the block, so that they reach the slot while it is sure to be open.
pub(super) fn publish(kit: &mut Kit, block: &Publication) {
    kit.post(&block.parcels, &block.audience);
    for round in kit.committee.rounds(View::FIRST) {
        let message = offer(kit, block.slot, round);
        kit.say(block.audience.clone(), message);
    }
}

/// Offers a false certificate of `round` as the grounds for the next vote, or as a ticket if there is none.
fn offer(kit: &Kit, slot: Slot, round: Round) -> Option<Message> {
    let position = Position { slot, view: View::FIRST, round };
    let previous = false_certificate(kit, position)?;
    let Some(next) = kit.next_round(position) else {
        return Some(Message::Ticket(Ticket::Certified(previous)));
    };
    // A justification is checked only for a vector that has none yet.
    let vote = kit.forge.vote(kit.me, next, invented(kit, kit.me))?;
    Some(Message::Vote(Vote { justification: Some(Justification { previous, inputs: None }), ..vote }))
}

/// Each validator has a group of its own, and so costs a pairing.
fn false_certificate(kit: &Kit, position: Position) -> Option<Arc<Certificate>> {
    let (stage, longest) = (kit.committee.stage(position)?, invented(kit, kit.me));
    let group = |signer: ValidatorIndex| Group {
        vector: match position.round {
            Round::FIRST => invented(kit, signer),
            _ => longest.prefix(signer.as_usize() + 1),
        },
        signers: [signer].into_iter().collect(),
        justification: None,
    };
    let mut groups: Vec<_> = kit.committee.validators().map(group).collect();
    // The signature is a point on the curve, or it would be refused before any pairing.
    let signature = kit.forge.key(kit.me)?.sign(b"something else");
    // Nested certificates are looked at only after the signature, so any will do.
    let previous = Arc::new(Certificate { position, groups: Vec::new(), signature });
    let bluff = Justification { previous, inputs: None };
    if stage.takes_justified_prefix() {
        groups.first_mut()?.justification = Some(bluff.clone());
    }
    if !matches!(stage, Stage::Inputs | Stage::FastInputs) {
        groups.last_mut()?.justification = Some(bluff);
    }
    Some(Arc::new(Certificate { position, groups, signature }))
}

/// These vectors are whole, and sort as their validators do.
fn invented(kit: &Kit, validator: ValidatorIndex) -> Vector {
    let mut id = Digest([0xf0; 32]);
    id.0[..2].copy_from_slice(&validator.0.to_be_bytes());
    kit.committee.validators().map(|_| Some(id)).collect()
}
