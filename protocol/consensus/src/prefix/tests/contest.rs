//! One view among honest instances, with faulty voters and an adversary's order of delivery.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use sheaf_sim::{Forge, Keyring, PrefixProperties, Signatures};
use sheaf_types::{
    Committee, Digest, Entry, Justification, Parameters, Position, Round, Slot, Stake, ValidatorIndex,
    Variant, Vector, View, Vote,
};

use crate::prefix::{Instance, Patience};

pub const COMMITTEES: [&[Stake]; 4] = [&[1; 4], &[4, 3, 2, 1], &[1; 7], &[9, 5, 5, 3, 2, 1, 1]];

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub stakes: &'static [Stake],
    pub variant: Variant,
    pub view: View,
    pub signatures: Signatures,
    pub seed: u64,
}

impl Case {
    pub fn keyring(&self) -> Keyring {
        let parameters = Parameters { variant: self.variant, ..Parameters::for_new_network() };
        Keyring::new(self.signatures, self.seed, self.stakes, parameters).unwrap()
    }

    pub fn position(&self, round: Round) -> Position {
        Position { slot: Slot(1), view: self.view, round }
    }

    /// Inputs mostly agree, as results that end at the first entry would test little.
    pub fn random_input(&self, rng: &mut Rng) -> Vector {
        let size = self.stakes.len();
        let id = |tag: usize| Some(Digest([tag as u8; 32]));
        let mut entry = |position: usize| match rng.usize(..4 * size) {
            0 | 1 if self.view == View::FIRST => None,
            0..=3 => id(100 + position),
            _ => id(position),
        };
        match self.view {
            View::FIRST => (0..size).map(entry).collect(),
            View::STANDALONE => {
                let entries: Vector = (0..size).map(&mut entry).collect();
                entries.prefix(rng.usize(..3 * size))
            }
            _ => {
                let value = Entry::Value([id(rng.usize(..3) / 2)].into());
                std::iter::repeat_n(Entry::Skip, rng.usize(..5) / 2).chain([value]).collect()
            }
        }
    }
}

/// As many as stay under a third of the stake, in a random order.
pub fn choose_faulty(committee: &Committee, rng: &mut Rng) -> Vec<ValidatorIndex> {
    let (mut validators, mut stake): (Vec<_>, _) = (committee.validators().collect(), 0);
    rng.shuffle(&mut validators);
    validators.retain(|validator| {
        let fits = 3 * (stake + committee.stake(*validator)) < committee.total_stake();
        stake += if fits { committee.stake(*validator) } else { 0 };
        fits
    });
    validators
}

/// A faulty validator's vote in a random round: justified if it can be, and now and then badly signed.
pub fn faulty_vote(
    case: &Case,
    forge: &mut Forge,
    signer: ValidatorIndex,
    committee: &Committee,
    rng: &mut Rng,
) -> Option<Vote> {
    let position = case.position(rng.choice(committee.rounds(case.view).collect::<Vec<_>>())?);
    let vector = if position.round == Round::FIRST || rng.u8(..5) == 0 {
        forge.random_vector(position, rng)?
    } else {
        forge.random_justification(position, rng)?.vector(committee).ok()?
    };
    let mut vote = forge.vote(signer, position, vector)?;
    vote.signature.0[5] ^= u8::from(rng.u8(..10) == 0);
    Some(vote)
}

pub struct Contest {
    pub case: Case,
    pub committee: Committee,
    pub faulty: Vec<ValidatorIndex>,
    pub forge: Forge,
    pub properties: PrefixProperties,
    pub honest_votes: Vec<Vote>,
    pub rng: Rng,
    keyring: Keyring,
    /// Those that have not output yet.
    running: BTreeMap<ValidatorIndex, Instance>,
    in_flight: Vec<(ValidatorIndex, Vote)>,
}

impl Contest {
    /// Runs until every honest vote has arrived.
    pub fn run(case: Case) -> Self {
        let (keyring, mut rng) = (case.keyring(), Rng::with_seed(case.seed));
        let committee = keyring.committee().clone();
        let faulty = choose_faulty(&committee, &mut rng);
        let honest: Vec<_> = committee.validators().filter(|validator| !faulty.contains(validator)).collect();
        let mut contest = Self {
            case,
            forge: Forge::new(committee.clone(), faulty.iter().map(|index| (*index, keyring.signer(*index)))),
            properties: PrefixProperties::new(case.view),
            honest_votes: Vec::new(),
            running: honest.iter().map(|me| (*me, Instance::new(Slot(1), case.view, &committee))).collect(),
            in_flight: Vec::new(),
            committee,
            faulty,
            rng,
            keyring,
        };
        for me in &honest {
            let input = case.random_input(&mut contest.rng);
            contest.properties.add_honest_input(input.clone());
            contest.vote(*me, input, None);
        }
        let faulty_share = contest.rng.u8(..4);
        while !contest.in_flight.is_empty() {
            let (to, vote) = contest.in_flight.swap_remove(contest.rng.usize(..contest.in_flight.len()));
            if contest.rng.u8(..4) < faulty_share {
                contest.interfere(to);
            }
            contest.deliver(to, vote);
        }
        honest.iter().for_each(|me| contest.step(*me, Patience::Spent));
        contest
    }

    pub fn has_terminated(&self) -> bool {
        self.running.is_empty()
    }

    fn interfere(&mut self, to: ValidatorIndex) {
        let signer = *self.rng.choice(&self.faulty).unwrap();
        if let Some(vote) = faulty_vote(&self.case, &mut self.forge, signer, &self.committee, &mut self.rng) {
            self.deliver(to, vote);
        }
    }

    fn deliver(&mut self, to: ValidatorIndex, vote: Vote) {
        let Some(instance) = self.running.get_mut(&to) else { return };
        instance.add(vote, &self.committee);
        // With nothing left to arrive, the wait for a better certificate would run out.
        let is_last = self.in_flight.iter().all(|(other, _)| *other != to);
        let patience = if is_last || self.rng.bool() { Patience::Spent } else { Patience::Wait };
        self.step(to, patience);
    }

    fn step(&mut self, me: ValidatorIndex, patience: Patience) {
        let Some(instance) = self.running.get_mut(&me) else { return };
        let unanimous = instance.certify_unanimity(&self.committee).result;
        let result = instance.advance(patience, &self.committee).result;
        if let Some(justification) = instance.pending_vote().cloned() {
            self.vote(me, justification.verify(&self.committee).unwrap(), Some(justification));
        }
        for certificate in unanimous.into_iter().chain(result) {
            self.on_result(me, &certificate);
        }
    }

    fn on_result(&mut self, me: ValidatorIndex, certificate: &Arc<sheaf_types::Certificate>) {
        certificate.verify(&self.committee).unwrap();
        self.properties.add_certificate(certificate, &self.committee);
        if self.committee.rounds(self.case.view).last() != Some(certificate.position.round) {
            return;
        }
        // A slot passes on an output that it reached without voting in the last round, and so must this.
        let has_voted = |vote: &Vote| vote.signer == me && vote.position == certificate.position;
        if self.honest_votes.iter().any(has_voted) {
            self.running.remove(&me);
        } else {
            self.running.clear();
        }
    }

    fn vote(&mut self, me: ValidatorIndex, vector: Vector, justification: Option<Justification>) {
        let instance = self.running.get_mut(&me).unwrap();
        instance.mark_voted();
        let position = instance.position();
        let signature = self.keyring.signer(me).sign(&self.committee.vote_message(position, &vector));
        let vote = Vote { position, vector, justification, signer: me, signature };
        self.forge.observe(&vote);
        self.in_flight.extend(self.running.keys().map(|to| (*to, vote.clone())));
        self.honest_votes.push(vote);
    }
}
