//! Splits the honest inputs at its own block, and then pushes every round towards the shortest result.

use sheaf_consensus::{Message, Packet, SyncMessage};
use sheaf_types::{Entry, Position, Round, Ticket, ValidatorIndex, Vector, View, Vote};

use super::equivocate::random_ending;
use super::kit::Kit;
use super::publication::Publication;

/// How many ways of justifying a vote it tries, in search of the most harmful.
const TRIES: usize = 6;

pub(super) fn publish(kit: &mut Kit, block: &Publication) {
    let plot = kit.plot(block.slot);
    let (favoured, others) = plot.split(&block.audience);
    if plot.tactic.is_multiple_of(2) {
        let rival = kit.rival(block);
        kit.post(&rival, &others);
    }
    kit.post(&block.parcels, &favoured);
}

pub(super) fn outgoing(kit: &mut Kit, to: Vec<ValidatorIndex>, packet: Packet) {
    let plot = kit.plot_for(&packet);
    let (favoured, others) = plot.split(&to);
    match &packet {
        // An honest block that only some receive splits the inputs at an honest validator.
        Packet::Piece(_) => kit.send(favoured, packet),
        Packet::Consensus(Message::Vote(vote)) if vote.position.round == Round::FIRST => {
            for audience in [favoured, others] {
                let input = spoilt_input(kit, vote);
                kit.say(audience, kit.forge.vote(kit.me, vote.position, input).map(Message::Vote));
            }
        }
        Packet::Consensus(Message::Vote(vote)) => {
            let vote = most_harmful_vote(kit, vote.position);
            kit.say(to, vote.map(Message::Vote));
        }
        Packet::Consensus(Message::Ticket(ticket)) => {
            let tickets = kit.forge.tickets(ticket.slot(), ticket.view(), &mut kit.rng);
            let length = |ticket: &Ticket| ticket.best().high_value(&kit.committee).map(|value| value.len());
            let shortest = tickets.into_iter().min_by_key(length);
            // Told to all, its value wins the view that it heads; told to some, that view comes to nothing.
            kit.say(if plot.tactic % 4 < 2 { to } else { favoured }, shortest.map(Message::Ticket));
        }
        Packet::Consensus(Message::Decision(_))
        | Packet::Sync(SyncMessage::Blocks(_) | SyncMessage::ForwardedPiece(_)) => {}
        Packet::Consensus(_) | Packet::Sync(_) => kit.send(to, packet),
    }
}

pub(super) fn on_quorum(kit: &mut Kit, position: Position) {
    let message = match kit.next_round(position) {
        Some(next) => most_harmful_vote(kit, next).map(Message::Vote),
        None => random_ending(kit, position).filter(|message| !matches!(message, Message::Decision(_))),
    };
    kit.say(kit.peers(), message);
}

/// In the first view, what some honest validator has up to the entry after its own block, and ⊥ from there.
fn spoilt_input(kit: &mut Kit, honest: &Vote) -> Vector {
    let random =
        kit.forge.random_vector(honest.position, &mut kit.rng).unwrap_or_else(|| honest.vector.clone());
    if honest.position.view > View::FIRST {
        return random;
    }
    let agreed = Vector::common_prefix(kit.forge.vectors(honest.position)).map_or(0, |prefix| prefix.len());
    let kept = if agreed < random.len() { agreed + kit.rng.usize(..2) } else { kit.rng.usize(..=1) };
    (0..random.len()).map(|index| if index < kept { random[index].clone() } else { Entry::Skip }).collect()
}

/// The justified vote that has least in common with the others of its round.
fn most_harmful_vote(kit: &mut Kit, position: Position) -> Option<Vote> {
    let usual: Vec<Vector> = kit.forge.vectors(position).cloned().collect();
    let votes: Vec<Vote> = (0..TRIES).filter_map(|_| kit.random_vote(position)).collect();
    votes.into_iter().min_by_key(|vote| {
        let shared: usize = usual.iter().map(|other| other.shared_length(&vote.vector)).sum();
        let blocks = vote.vector.iter().filter(|entry| **entry != Entry::Skip).count();
        (shared, vote.vector.len(), blocks)
    })
}
