//! What an adversary can make from its own keys and the votes that it has seen.

mod tickets;

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use sheaf_types::{
    Certificate, Committee, Digest, Entry, Group, Justification, Position, Round, Signature, Signer, Signers,
    Slot, Stage, ValidatorIndex, Vector, View, Vote,
};

/// A signer's votes that are kept for one round. Honest ones have just one.
const VOTES_KEPT: usize = 4;

/// Assembles votes, certificates and tickets in ways that no honest node would.
pub struct Forge {
    committee: Committee,
    keys: BTreeMap<ValidatorIndex, Box<dyn Signer>>,
    rounds: BTreeMap<Position, Seen>,
    endings: BTreeMap<(Slot, View), tickets::Ending>,
}

#[derive(Default)]
struct Seen {
    votes: BTreeMap<ValidatorIndex, Vec<(Vector, Signature)>>,
    /// Every vector that was voted for or could be, with its grounds after round 1.
    vectors: BTreeMap<Vector, Option<Justification>>,
}

impl Forge {
    pub fn new(
        committee: Committee,
        keys: impl IntoIterator<Item = (ValidatorIndex, Box<dyn Signer>)>,
    ) -> Self {
        Self {
            committee,
            keys: keys.into_iter().collect(),
            rounds: BTreeMap::new(),
            endings: BTreeMap::new(),
        }
    }

    pub fn observe(&mut self, vote: &Vote) {
        let seen = self.rounds.entry(vote.position).or_default();
        let votes = seen.votes.entry(vote.signer).or_default();
        if votes.len() < VOTES_KEPT && votes.iter().all(|(vector, _)| *vector != vote.vector) {
            votes.push((vote.vector.clone(), vote.signature));
            seen.vectors.entry(vote.vector.clone()).or_insert_with(|| vote.justification.clone());
        }
    }

    /// Remembers valid grounds for a vote, and gives the vector that they lead to.
    pub fn learn(&mut self, justification: Justification) -> Option<Vector> {
        let vector = justification.vector(&self.committee).ok()?;
        let seen = self.rounds.entry(justification.position()).or_default();
        seen.vectors.insert(vector.clone(), Some(justification));
        Some(vector)
    }

    pub(crate) fn forget_before(&mut self, slot: Slot) {
        self.rounds = self.rounds.split_off(&Position { slot, view: View::STANDALONE, round: Round(0) });
        self.endings = self.endings.split_off(&(slot, View::STANDALONE));
    }

    pub(crate) fn key(&self, validator: ValidatorIndex) -> Option<&dyn Signer> {
        self.keys.get(&validator).map(AsRef::as_ref)
    }

    /// The stake whose votes at `position` it has seen or can make.
    pub(crate) fn stake_at(&self, position: Position) -> u64 {
        let voters = self.rounds.get(&position).into_iter().flat_map(|seen| seen.votes.keys());
        let others = voters.filter(|voter| !self.keys.contains_key(voter));
        others.chain(self.keys.keys()).map(|voter| self.committee.stake(*voter)).sum()
    }

    /// The vectors that were voted for at `position`, or that are known to be justified there.
    pub fn vectors(&self, position: Position) -> impl Iterator<Item = &Vector> {
        self.rounds.get(&position).into_iter().flat_map(|seen| seen.vectors.keys())
    }

    /// A vote for anything by a validator whose key it holds. If it has no grounds for that vector, it
    /// bluffs with those for another.
    pub fn vote(&self, signer: ValidatorIndex, position: Position, vector: Vector) -> Option<Vote> {
        let signature = self.signature(signer, position, &vector)?;
        let justification = self.grounds(position, &vector).or_else(|| self.any_grounds(position)).cloned();
        Some(Vote { position, vector, justification, signer, signature })
    }

    /// The certificate of exactly these votes, if any way of nesting justifications makes it verify.
    pub fn certify(&self, position: Position, votes: &[(ValidatorIndex, Vector)]) -> Option<Certificate> {
        let bare = self.aggregate(position, votes)?;
        let nestings = [false, true].into_iter().map(|bluff| self.nest(bare.clone(), bluff));
        nestings.into_iter().find(|certificate| certificate.verify(&self.committee).is_ok())
    }

    /// A certificate that verifies, from a random quorum in which its own keys vote as they please.
    pub fn random_certificate(&self, position: Position, rng: &mut Rng) -> Option<Arc<Certificate>> {
        (0..3).find_map(|_| self.certify(position, &self.random_quorum(position, rng)?)).map(Arc::new)
    }

    /// For each vector that a quorum could vote for at `position`, the certificate with as many signers as can be had.
    pub(crate) fn widest_agreements(&self, position: Position) -> impl Iterator<Item = Certificate> {
        self.vectors(position).filter_map(move |vector| {
            let has_voted = |signer: &ValidatorIndex| {
                let cast = self.rounds.get(&position).and_then(|seen| seen.votes.get(signer));
                self.keys.contains_key(signer)
                    || cast.is_some_and(|cast| cast.iter().any(|(voted, _)| voted == vector))
            };
            let signers: Signers = self.committee.validators().filter(has_voted).collect();
            let votes: Vec<_> = signers.iter().map(|signer| (signer, vector.clone())).collect();
            (self.committee.stake_of(&signers) >= self.committee.quorum())
                .then(|| self.certify(position, &votes))?
        })
    }

    /// As [`Forge::random_certificate`], but unchecked: often its result rests on a made-up vote.
    pub(crate) fn dubious_certificate(&self, position: Position, rng: &mut Rng) -> Option<Arc<Certificate>> {
        let bare = self.aggregate(position, &self.random_quorum(position, rng)?)?;
        Some(Arc::new(self.nest(bare, rng.bool())))
    }

    /// Valid grounds for a vote at `position`, from a random quorum of the round before.
    pub fn random_justification(&mut self, position: Position, rng: &mut Rng) -> Option<Justification> {
        let previous = self.random_certificate(position.in_round(position.round - 1), rng)?;
        let inputs = match self.committee.stage(previous.position)? {
            Stage::Early => Some(self.random_certificate(position.in_round(Round::FIRST), rng)?),
            _ => None,
        };
        let justification = Justification { previous, inputs };
        self.learn(justification.clone()).map(|_| justification)
    }

    /// A known vector or, half the time, one that is cut short, lengthened or altered.
    pub fn random_vector(&self, position: Position, rng: &mut Rng) -> Option<Vector> {
        let known: Vec<&Vector> = self.vectors(position).collect();
        let (base, other) = (*rng.choice(&known)?, *rng.choice(&known)?);
        let at = rng.usize(..=base.len());
        let invented = || Entry::Block(Digest([0xee; 32]));
        let replaced = |entry: Entry| {
            base.iter().take(at).cloned().chain([entry]).chain(base.iter().skip(at + 1).cloned()).collect()
        };
        let vector: Vector = match rng.u8(..12) {
            0 | 1 => base.prefix(at),
            2 => replaced(Entry::Skip),
            3 => replaced(invented()),
            4 => base.iter().take(at).chain(other.iter().skip(at)).cloned().collect(),
            5 if position.view > View::FIRST => {
                let value = Entry::Value(base.value(position.view).unwrap_or_default());
                std::iter::repeat_n(Entry::Skip, at).chain([value]).collect()
            }
            5 => base.iter().cloned().chain([invented()]).collect(),
            _ => base.clone(),
        };
        Some(if vector.is_well_formed(position, self.committee.size()) { vector } else { base.clone() })
    }

    fn random_quorum(&self, position: Position, rng: &mut Rng) -> Option<Vec<(ValidatorIndex, Vector)>> {
        let seen =
            self.rounds.get(&position).filter(|_| self.stake_at(position) >= self.committee.quorum())?;
        let mut signers: Vec<_> = self.committee.validators().collect();
        rng.shuffle(&mut signers);
        let (mut votes, mut stake) = (Vec::new(), 0);
        // Acting as one gets the most out of the faulty stake.
        let own = self.random_vector(position, rng)?;
        for signer in signers {
            let vector = match seen.votes.get(&signer) {
                _ if self.keys.contains_key(&signer) => own.clone(),
                Some(cast) => rng.choice(cast)?.0.clone(),
                None => continue,
            };
            votes.push((signer, vector));
            stake += self.committee.stake(signer);
            if stake >= self.committee.quorum() {
                return Some(votes);
            }
        }
        None
    }

    fn signature(&self, signer: ValidatorIndex, position: Position, vector: &Vector) -> Option<Signature> {
        if let Some(keys) = self.keys.get(&signer) {
            return Some(keys.sign(&self.committee.vote_message(position, vector)));
        }
        let cast = self.rounds.get(&position)?.votes.get(&signer)?;
        cast.iter().find(|(voted, _)| voted == vector).map(|(_, signature)| *signature)
    }

    pub(crate) fn aggregate(
        &self,
        position: Position,
        votes: &[(ValidatorIndex, Vector)],
    ) -> Option<Certificate> {
        let (mut by_vector, mut signatures) = (BTreeMap::<&Vector, Signers>::new(), Vec::new());
        for (signer, vector) in votes {
            by_vector.entry(vector).or_default().insert(*signer);
            signatures.push(self.signature(*signer, position, vector)?);
        }
        let group =
            |(vector, signers): (&Vector, _)| Group { vector: vector.clone(), signers, justification: None };
        let signature = self.committee.verifier().aggregate(&signatures)?;
        Some(Certificate { position, groups: by_vector.into_iter().map(group).collect(), signature })
    }

    /// Groups are sorted, so no two justify more of the result than the first and the last that can.
    fn nest(&self, mut certificate: Certificate, bluff: bool) -> Certificate {
        let position = certificate.position;
        let grounds =
            |vector: &Vector| self.grounds(position, vector).or(self.any_grounds(position).filter(|_| bluff));
        let mut able = certificate.groups.iter_mut().filter(|group| grounds(&group.vector).is_some());
        let stage = self.committee.stage(position);
        let last = able
            .next_back()
            .filter(|_| stage.is_some_and(|stage| stage.takes_longest() || stage.takes_justified_prefix()));
        let first = able.next().filter(|_| stage.is_some_and(Stage::takes_justified_prefix));
        for group in [first, last].into_iter().flatten() {
            if self.committee.stake_of(&group.signers) < self.committee.witness() {
                group.justification = grounds(&group.vector).cloned();
            }
        }
        certificate
    }

    fn grounds(&self, position: Position, vector: &Vector) -> Option<&Justification> {
        self.rounds.get(&position)?.vectors.get(vector)?.as_ref()
    }

    fn any_grounds(&self, position: Position) -> Option<&Justification> {
        self.rounds.get(&position)?.vectors.values().flatten().next()
    }
}
