//! Leaves the vector out of the good case's votes and decisions, so that their size does not grow with the
//! committee. It stands between a replica and the network, and the replica sees only whole messages.
//!
//! A node names its input by digest, and sends the vector to each peer whose own input turns out to differ. Nothing
//! depends on that: a message that is repeated is whole, and so is a decision for a peer that may lack its vector.

mod brief;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use sheaf_types::{Committee, Digest, Position, Round, Signers, Slot, ValidatorIndex, Vector, View, Vote};

use crate::{Audience, Message};
pub use brief::Brief;

/// A peer with another input waits one more delay for the vector, which is not worth it for a short one.
const MIN_VALIDATORS: usize = 10;
/// Two votes and a decision.
const BRIEFS_PER_PEER: usize = 3;

/// What to do with a message that has passed through.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Passage {
    Send { to: Audience, message: Message },
    Hear { from: ValidatorIndex, message: Message },
}

pub struct Abridger {
    committee: Committee,
    me: ValidatorIndex,
    abridges: bool,
    slots: BTreeMap<Slot, Inputs>,
}

/// What is known of one slot's first inputs.
#[derive(Default)]
struct Inputs {
    own: Option<Digest>,
    /// The last round in which this node has sent a vote.
    sent: Option<Round>,
    /// The first that each peer named.
    named: BTreeMap<ValidatorIndex, Digest>,
    vectors: BTreeMap<Digest, Vector>,
    /// Each peer may add one vector.
    contributors: Signers,
    /// Those whose vector is not known yet.
    waiting: BTreeMap<ValidatorIndex, Vec<Brief>>,
}

impl Abridger {
    pub fn new(committee: Committee, me: ValidatorIndex) -> Self {
        Self { abridges: committee.size() >= MIN_VALIDATORS, committee, me, slots: BTreeMap::new() }
    }

    /// For a test bed that alters what a node sends. It still understands its peers.
    pub fn sending_whole(self) -> Self {
        Self { abridges: false, ..self }
    }

    pub fn send(&mut self, to: Audience, message: Message) -> Vec<Passage> {
        let brief = Brief::of(&message).filter(|_| to == Audience::AllPeers && self.is_in_use());
        let Some(brief) = brief else { return vec![Passage::Send { to, message }] };
        let (inputs, mut passages) = (self.slots.entry(brief.slot).or_default(), Vec::new());
        let mut is_first = true;
        if let Message::Vote(Vote { position, vector, .. }) = &message {
            is_first = inputs.sent < Some(position.round);
            inputs.sent = inputs.sent.max(Some(position.round));
            if position.round == Round::FIRST && inputs.own.is_none() {
                inputs.own = Some(brief.vector);
                inputs.learn(vector, &mut passages);
            }
        }
        let will_understand = |peer: &ValidatorIndex| match (inputs.named.get(peer), &message) {
            _ if !self.abridges || !is_first => false,
            (Some(named), _) => *named == brief.vector,
            (None, Message::Vote(_)) => inputs.own == Some(brief.vector),
            (None, _) => false,
        };
        let (knowing, others) = to.members(self.me, &self.committee).into_iter().partition(will_understand);
        let sends = [(knowing, Message::Brief(brief)), (others, message)].into_iter();
        let sends = sends.filter(|(to, _): &(Vec<_>, _)| !to.is_empty());
        sends
            .map(|(to, message)| Passage::Send { to: Audience::Peers(to), message })
            .chain(passages)
            .collect()
    }

    /// `decided` is the slot up to which the replica knows every decision.
    pub fn receive(&mut self, from: ValidatorIndex, message: Message, decided: Slot) -> Vec<Passage> {
        while self.slots.first_key_value().is_some_and(|(slot, _)| *slot <= decided) {
            self.slots.pop_first();
        }
        let (slot, input) = match &message {
            Message::Brief(brief) => (brief.slot, None),
            Message::Input { slot, vector } => (*slot, Some(vector)),
            Message::Vote(vote) if vote.position == first_round(vote.position.slot) => {
                (vote.position.slot, Some(&vote.vector))
            }
            _ => return vec![Passage::Hear { from, message }],
        };
        let mut passages = Vec::new();
        let is_open = decided < slot && slot <= decided + self.committee.parameters().lookahead();
        if is_open && self.is_in_use() && self.committee.contains(from) {
            let inputs = self.slots.entry(slot).or_default();
            let input = input.filter(|input| input.is_well_formed(first_round(slot), self.committee.size()));
            let named = match (&message, input) {
                (Message::Brief(brief), _) => inputs.expand(from, brief, &mut passages),
                (_, Some(input)) if inputs.contributors.insert(from) => {
                    Some(inputs.learn(input, &mut passages))
                }
                _ => None,
            };
            let own = named.and_then(|named| inputs.on_named(from, named)).filter(|_| self.abridges);
            let own = own.map(|vector| Message::Input { slot, vector });
            passages.extend(own.map(|message| Passage::Send { to: Audience::Peer(from), message }));
        }
        passages.extend(matches!(message, Message::Vote(_)).then_some(Passage::Hear { from, message }));
        passages
    }

    /// Drops a distrusted peer's messages that wait for their vector, or each would be checked when that came.
    pub fn forget_waiting(&mut self, peer: ValidatorIndex) {
        self.slots.values_mut().for_each(|inputs| _ = inputs.waiting.remove(&peer));
    }

    fn is_in_use(&self) -> bool {
        self.committee.size() >= MIN_VALIDATORS && self.committee.contains(self.me)
    }
}

impl Inputs {
    fn learn(&mut self, vector: &Vector, passages: &mut Vec<Passage>) -> Digest {
        let digest = vector.digest();
        self.vectors.insert(digest, vector.clone());
        for (&from, briefs) in &mut self.waiting {
            let understood = briefs.extract_if(.., |brief| brief.vector == digest);
            passages
                .extend(understood.map(|brief| Passage::Hear { from, message: brief.expand(from, vector) }));
        }
        digest
    }

    /// Returns the sender's input, if the brief names it.
    fn expand(&mut self, from: ValidatorIndex, brief: &Brief, passages: &mut Vec<Passage>) -> Option<Digest> {
        let waiting = self.waiting.entry(from).or_default();
        match self.vectors.get(&brief.vector) {
            Some(vector) => {
                passages.push(Passage::Hear { from, message: brief.clone().expand(from, vector) })
            }
            None if waiting.len() < BRIEFS_PER_PEER && brief.is_small() => waiting.push(brief.clone()),
            None => {}
        }
        brief.is_input().then_some(brief.vector)
    }

    /// Returns this node's input, if the peer was sent only its digest and does not have it.
    fn on_named(&mut self, peer: ValidatorIndex, input: Digest) -> Option<Vector> {
        let is_news = !self.named.contains_key(&peer);
        self.named.entry(peer).or_insert(input);
        self.vectors.get(&self.own.filter(|own| is_news && *own != input)?).cloned()
    }
}

fn first_round(slot: Slot) -> Position {
    Position { slot, view: View::FIRST, round: Round::FIRST }
}
