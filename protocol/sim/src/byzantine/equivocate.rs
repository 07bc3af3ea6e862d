//! Tells the favoured peers one thing, and the rest another.

use sheaf_consensus::{Message, Packet};
use sheaf_types::{Position, Ticket, ValidatorIndex};

use super::kit::Kit;
use super::publication::Publication;

pub(super) fn publish(kit: &mut Kit, block: &Publication) {
    let plot = kit.plot(block.slot);
    let (favoured, others) = plot.split(&block.audience);
    let rival = kit.rival(block);
    kit.post(&rival, &others);
    kit.post(&block.parcels, if plot.tactic.is_multiple_of(4) { &block.audience } else { &favoured });
}

pub(super) fn outgoing(kit: &mut Kit, to: Vec<ValidatorIndex>, packet: Packet) {
    let plot = kit.plot_for(&packet);
    let (favoured, others) = plot.split(&to);
    let other_story = match &packet {
        Packet::Consensus(Message::Vote(vote)) => kit.random_vote(vote.position).map(Message::Vote),
        Packet::Consensus(Message::Ticket(ticket)) => {
            let tickets = kit.forge.tickets(ticket.slot(), ticket.view(), &mut kit.rng);
            kit.rng.choice(tickets).map(Message::Ticket)
        }
        Packet::Consensus(Message::Timeout(timeout)) => {
            kit.forge.timeout(kit.me, timeout.empty.clone(), &mut kit.rng).map(Message::Timeout)
        }
        Packet::Consensus(_) | Packet::Piece(_) | Packet::Sync(_) => return kit.send(to, packet),
    };
    kit.say(others, other_story);
    // Now and then the rest hear both stories.
    kit.send(if plot.tactic.is_multiple_of(4) { to } else { favoured }, packet);
}

pub(super) fn on_quorum(kit: &mut Kit, position: Position) {
    let (favoured, others) = kit.plot(position.slot).split(&kit.peers());
    for audience in [favoured, others] {
        let message = match kit.next_round(position) {
            Some(next) => kit.random_vote(next).map(Message::Vote),
            None => random_ending(kit, position),
        };
        kit.say(audience, message);
    }
}

/// Any of the decisions, tickets and timeouts that a view's last round allows.
pub(super) fn random_ending(kit: &mut Kit, last_round: Position) -> Option<Message> {
    let outputs = kit.forge.outputs(last_round.slot, last_round.view, &mut kit.rng);
    let output = kit.rng.choice(outputs)?;
    if output.decided_value(&kit.committee).is_some() {
        Some(Message::Decision(output))
    } else if output.high_value(&kit.committee).is_some() {
        Some(Message::Ticket(Ticket::Certified(output)))
    } else {
        kit.forge.timeout(kit.me, output, &mut kit.rng).map(Message::Timeout)
    }
}
