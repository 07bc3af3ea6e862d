//! Remembers who voted for what in the open slots: to catch a validator that votes twice, and to know whom
//! to ask for a block.

use std::collections::BTreeMap;

use sheaf_types::{
    Certificate, Committee, Evidence, Position, Round, Signature, Signers, Slot, Testimony, ValidatorIndex,
    Vector, View, Vote,
};

use super::{Action, Message};
use crate::Offence;

/// Later views are not watched, as a peer could name any number of them.
const LAST_WATCHED_VIEW: View = View(4);

/// Each distinct input of a slot's first view, and who sent it. Nothing vouches for them but their senders.
pub(super) type Inputs = Vec<(Vector, Signers)>;

pub(super) struct VoteWatch {
    slots: BTreeMap<Slot, Watched>,
    /// How much evidence there is against each validator. At the limit, no more pairings are spent on it.
    convictions: Vec<usize>,
}

#[derive(Default)]
struct Watched {
    rounds: BTreeMap<Position, FirstVotes>,
    /// Validators that have been convicted in this slot, or whose votes here prove nothing.
    dealt_with: Signers,
    /// Peers whose messages made a false alarm. Each gets one a slot.
    alarmists: Signers,
}

/// The first vote that each validator sent in a round. None is verified until it seems to conflict.
#[derive(Default)]
struct FirstVotes {
    voters: BTreeMap<Vector, Signers>,
    signatures: BTreeMap<ValidatorIndex, Signature>,
}

impl FirstVotes {
    /// The first votes of those `signers` who did not vote for `vector`.
    fn contradicting(
        &self,
        vector: &Vector,
        signers: &Signers,
    ) -> impl Iterator<Item = (ValidatorIndex, Testimony)> {
        self.voters.iter().filter(move |(other, _)| *other != vector).flat_map(move |(other, voters)| {
            voters.iter().filter(|voter| signers.contains(*voter)).map(|voter| {
                let groups = vec![(other.digest(), [voter].into_iter().collect())];
                (voter, Testimony { groups, signature: self.signatures[&voter] })
            })
        })
    }
}

impl VoteWatch {
    pub fn new(committee: &Committee) -> Self {
        Self { slots: BTreeMap::new(), convictions: vec![0; committee.size()] }
    }

    /// Looks at a message for an open slot, and returns what to do about any equivocation or forgery in it.
    pub fn examine(
        &mut self,
        from: ValidatorIndex,
        slot: Slot,
        message: &Message,
        committee: &Committee,
    ) -> Option<Action> {
        let watched = self.slots.entry(slot).or_default();
        if watched.alarmists.contains(from) {
            return None;
        }
        let is_wanted = |suspect: ValidatorIndex| {
            !watched.dealt_with.contains(suspect) && self.convictions[suspect.as_usize()] < Evidence::KEPT
        };
        let suspicion = match message {
            Message::Vote(vote) => {
                let justification = vote.justification.iter();
                let mut certificates =
                    justification.flat_map(|grounds| [&grounds.previous].into_iter().chain(&grounds.inputs));
                watched.against_vote(vote, is_wanted).or_else(|| {
                    certificates.find_map(|certificate| {
                        watched.against_certificate(certificate, is_wanted, committee)
                    })
                })
            }
            Message::Decision(certificate) => watched.against_certificate(certificate, is_wanted, committee),
            _ => None,
        };
        if let Message::Vote(vote) = message {
            watched.record(from, vote, committee);
        }
        let evidence = suspicion?;
        if evidence.verify(committee).is_err() {
            // If the suspect's own first vote was badly signed, the peer who contradicted it did no wrong.
            let Evidence::Vote { validator, position, votes: [first, _] } = evidence else { return None };
            let (peer, noted) = match first.vote_of(validator, position, committee) {
                Ok(_) => (from, &mut watched.alarmists),
                Err(_) => (validator, &mut watched.dealt_with),
            };
            noted.insert(peer);
            return Some(Action::Distrust { peer, offence: Offence::BadSignature });
        }
        watched.dealt_with.insert(evidence.validator());
        self.convictions[evidence.validator().as_usize()] += 1;
        Some(Action::Accuse(Box::new(evidence)))
    }

    /// Returns who has voted in one round of an open slot.
    pub fn voters(&self, position: Position) -> Signers {
        let round = self.slots.get(&position.slot).and_then(|watched| watched.rounds.get(&position));
        round.into_iter().flat_map(|round| round.signatures.keys().copied()).collect()
    }

    /// Forgets a slot that has been decided.
    pub fn close(&mut self, slot: Slot) -> Inputs {
        let first_round = Position { slot, view: View::FIRST, round: Round::FIRST };
        let votes = self.slots.remove(&slot).and_then(|mut watched| watched.rounds.remove(&first_round));
        votes.into_iter().flat_map(|votes| votes.voters).collect()
    }
}

impl Watched {
    fn record(&mut self, from: ValidatorIndex, vote: &Vote, committee: &Committee) {
        if vote.signer == from
            && committee.contains(from)
            && (View::FIRST..=LAST_WATCHED_VIEW).contains(&vote.position.view)
            && committee.stage(vote.position).is_some()
            && vote.vector.is_well_formed(vote.position, committee.size())
        {
            let round = self.rounds.entry(vote.position).or_default();
            round.signatures.entry(from).or_insert_with(|| {
                round.voters.entry(vote.vector.clone()).or_default().insert(from);
                vote.signature
            });
        }
    }

    fn against_vote(&self, vote: &Vote, is_wanted: impl Fn(ValidatorIndex) -> bool) -> Option<Evidence> {
        let round =
            self.rounds.get(&vote.position).filter(|round| round.signatures.contains_key(&vote.signer))?;
        let signers = [vote.signer].into_iter().collect();
        let (validator, first) =
            round.contradicting(&vote.vector, &signers).find(|(suspect, _)| is_wanted(*suspect))?;
        Some(Evidence::Vote { validator, position: vote.position, votes: [first, vote.into()] })
    }

    fn against_certificate(
        &self,
        certificate: &Certificate,
        is_wanted: impl Fn(ValidatorIndex) -> bool,
        committee: &Committee,
    ) -> Option<Evidence> {
        let round = self.rounds.get(&certificate.position)?;
        let groups = certificate.groups.iter().take(committee.size());
        let mut conflicts = groups.flat_map(|group| round.contradicting(&group.vector, &group.signers));
        let (validator, first) = conflicts.find(|(suspect, _)| is_wanted(*suspect))?;
        Some(Evidence::Vote { validator, position: certificate.position, votes: [first, certificate.into()] })
    }
}
