//! One round's votes, and the best certificate that they make.

use std::collections::BTreeMap;

use sheaf_types::{
    Certificate, Claim, Committee, Group, Justification, Position, Round, Signature, Signers, Stage, Stake,
    ValidatorIndex, Vector, Vote, longest_shared_prefix,
};

pub(super) struct BallotBox {
    position: Position,
    stage: Stage,
    /// Everyone whose vote has come, good or bad: nobody gets a second try.
    heard: Signers,
    unheard_stake: Stake,
    tallies: BTreeMap<Vector, Tally>,
}

/// The votes for one vector.
struct Tally {
    /// Verified. `None` in round 1, and only there.
    justification: Option<Justification>,
    ballots: Vec<Ballot>,
    stake: Stake,
}

struct Ballot {
    signer: ValidatorIndex,
    signature: Signature,
    /// Whether it was verified alone, which happens only after an aggregate has failed.
    is_checked: bool,
}

impl BallotBox {
    pub fn new(position: Position, stage: Stage, committee: &Committee) -> Self {
        let unheard_stake = committee.total_stake();
        Self { position, stage, heard: Signers::default(), unheard_stake, tallies: BTreeMap::new() }
    }

    /// Counts a vote that came from its signer. The signature is not checked yet, and a justification only
    /// if it is the first for its vector. Returns `false` if the vote turns out to be invalid.
    pub fn add(&mut self, vote: Vote, committee: &Committee) -> bool {
        if !committee.contains(vote.signer) || !self.heard.insert(vote.signer) {
            return true;
        }
        let stake = committee.stake(vote.signer);
        self.unheard_stake -= stake;
        if !self.tallies.contains_key(&vote.vector) && self.is_admissible(&vote, committee) {
            self.note_justified(vote.vector.clone(), vote.justification);
        }
        let Some(tally) = self.tallies.get_mut(&vote.vector) else { return false };
        tally.ballots.push(Ballot { signer: vote.signer, signature: vote.signature, is_checked: false });
        tally.stake += stake;
        true
    }

    /// Takes back a validator's vote, unless its signature is known to be good.
    pub fn drop_unchecked(&mut self, signer: ValidatorIndex, committee: &Committee) {
        for tally in self.tallies.values_mut() {
            let dropped =
                tally.ballots.extract_if(.., |ballot| ballot.signer == signer && !ballot.is_checked);
            tally.stake -= dropped.map(|ballot| committee.stake(ballot.signer)).sum::<Stake>();
        }
    }

    /// Records a justification that is known to be valid, so that none for `vector` is verified.
    pub fn note_justified(&mut self, vector: Vector, justification: Option<Justification>) {
        self.tallies.entry(vector).or_insert(Tally { justification, ballots: Vec::new(), stake: 0 });
    }

    /// The longest justified vector, and why.
    pub fn longest_justified(&self) -> Option<(&Vector, &Justification)> {
        let justified =
            self.tallies.iter().filter_map(|(vector, tally)| Some((vector, tally.justification.as_ref()?)));
        justified.max_by_key(|(vector, _)| vector.len())
    }

    pub fn has_quorum(&self, committee: &Committee) -> bool {
        self.tallies.values().map(|tally| tally.stake).sum::<Stake>() >= committee.quorum()
    }

    /// Whether no quorum agrees on one vector now, but one would if the missing votes joined it.
    pub fn may_yet_agree(&self, committee: &Committee) -> bool {
        let heaviest = self.tallies.values().map(|tally| tally.stake).max().unwrap_or(0);
        heaviest < committee.quorum() && heaviest + self.unheard_stake >= committee.quorum()
    }

    /// Returns who has yet to vote, if all the others have voted for one vector and no vote was thrown out.
    pub fn missing_for_unanimity(
        &self,
        committee: &Committee,
    ) -> Option<impl Iterator<Item = ValidatorIndex>> {
        let heaviest = self.tallies.values().map(|tally| tally.stake).max().unwrap_or(0);
        let unheard = committee.validators().filter(|validator| !self.heard.contains(*validator));
        (heaviest + self.unheard_stake == committee.total_stake()).then_some(unheard)
    }

    /// Makes the certificate with the longest result out of a quorum of votes, with one signature check.
    /// Only if that fails does it look for the bad signatures.
    pub fn certify(&mut self, committee: &Committee) -> Result<Certificate, Spoiled> {
        let chosen = self.best_quorum(committee);
        let signatures: Vec<Signature> =
            chosen.iter().flat_map(|(_, tally)| &tally.ballots).map(|ballot| ballot.signature).collect();
        let mut groups: Vec<Group> = chosen.iter().map(|(vector, tally)| tally.group(vector)).collect();
        for index in self.must_justify(&chosen, committee) {
            groups[index].justification = chosen[index].1.justification.clone();
        }
        let certificate = committee
            .verifier()
            .aggregate(&signatures)
            .map(|signature| Certificate { position: self.position, groups, signature })
            .filter(|certificate| certificate.verify(committee).is_ok());
        certificate.ok_or_else(|| Spoiled { forgers: self.remove_bad_signatures(committee) })
    }

    fn is_admissible(&self, vote: &Vote, committee: &Committee) -> bool {
        vote.vector.is_well_formed(self.position, committee.size())
            && match &vote.justification {
                Some(justification) => {
                    justification.justifies(self.position, &vote.vector, committee).is_ok()
                }
                None => self.position.round == Round::FIRST,
            }
    }

    /// The votes that share the longest prefix that a quorum shares.
    fn best_quorum(&self, committee: &Committee) -> Vec<(&Vector, &Tally)> {
        let voted = || self.tallies.iter().filter(|(_, tally)| tally.stake > 0);
        let weights: Vec<_> = voted().map(|(vector, tally)| (vector, tally.stake)).collect();
        let shared = longest_shared_prefix(&weights, committee.quorum());
        voted().filter(|(vector, _)| vector.starts_with(&shared)).collect()
    }

    /// Which of the chosen votes fix the certificate's result without being a witness set's.
    fn must_justify(&self, chosen: &[(&Vector, &Tally)], committee: &Committee) -> Vec<usize> {
        let mut fixing = Vec::new();
        if self.stage.takes_justified_prefix() {
            // In sorted order, the first and the last have in common exactly what all have.
            fixing.extend([0, chosen.len() - 1]);
        }
        if self.stage.takes_longest() {
            // These votes are prefixes of one another, so the last is the longest.
            fixing.push(chosen.len() - 1);
        }
        fixing.retain(|index| chosen[*index].1.stake < committee.witness());
        fixing
    }

    fn remove_bad_signatures(&mut self, committee: &Committee) -> Vec<ValidatorIndex> {
        let mut forgers = Vec::new();
        for (vector, tally) in &mut self.tallies {
            let message = committee.vote_message(self.position, vector);
            tally.ballots.retain_mut(|ballot| {
                let claim =
                    Claim { message: message.clone(), signers: [ballot.signer].into_iter().collect() };
                ballot.is_checked =
                    ballot.is_checked || committee.verifier().verify(&[claim], &ballot.signature);
                forgers.extend((!ballot.is_checked).then_some(ballot.signer));
                ballot.is_checked
            });
            tally.stake = tally.ballots.iter().map(|ballot| committee.stake(ballot.signer)).sum();
        }
        forgers
    }
}

/// The votes made no valid certificate.
pub(super) struct Spoiled {
    /// These sent bad signatures. Nothing else can be the cause while under a third of the stake is faulty.
    pub forgers: Vec<ValidatorIndex>,
}

impl Tally {
    fn group(&self, vector: &Vector) -> Group {
        let signers = self.ballots.iter().map(|ballot| ballot.signer).collect();
        Group { vector: vector.clone(), signers, justification: None }
    }
}
