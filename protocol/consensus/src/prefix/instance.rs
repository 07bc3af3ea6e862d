//! The rounds of one view. It says what to vote on; signing is the caller's business.

use std::sync::Arc;

use sheaf_types::{
    Certificate, Committee, Feature, Justification, Position, Round, Slot, Stage, ValidatorIndex, View, Vote,
};

use super::ballot_box::{BallotBox, Spoiled};

/// Whether to hold out briefly for a better result. Without that, a faulty validator that is quick to
/// send an odd vote could force every slot down the slow path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Patience {
    Wait,
    Spent,
}

/// What one call of [`Instance::advance`] achieved.
#[derive(Default)]
pub(crate) struct Advance {
    /// A certificate of unanimous inputs, of `fast`'s second round, or of the last round.
    pub result: Option<Arc<Certificate>>,
    /// Whether it would have got further with its patience spent.
    pub held_back: bool,
    /// These validators' votes had bad signatures, and have been removed.
    pub forgers: Vec<ValidatorIndex>,
}

pub(crate) struct Instance {
    first: Position,
    boxes: Vec<BallotBox>,
    /// The round that this node is in.
    round: Round,
    /// The grounds for this round's vote; `None` in round 1.
    justification: Option<Justification>,
    has_voted: bool,
    has_output: bool,
    /// Inputs are still counted after round 1, as a full set of equal ones is a result.
    awaits_unanimity: bool,
}

impl Instance {
    pub fn new(slot: Slot, view: View, committee: &Committee) -> Self {
        let first = Position { slot, view, round: Round::FIRST };
        let ballot_box = |round| {
            let position = first.in_round(round);
            Some(BallotBox::new(position, committee.stage(position)?, committee))
        };
        let boxes = committee.rounds(view).filter_map(ballot_box).collect();
        let awaits_unanimity = view == View::FIRST && committee.parameters().has(Feature::UnanimousRound);
        Self {
            first,
            boxes,
            round: Round::FIRST,
            justification: None,
            has_voted: false,
            has_output: false,
            awaits_unanimity,
        }
    }

    pub fn position(&self) -> Position {
        self.first.in_round(self.round)
    }

    pub fn wants_input(&self) -> bool {
        self.round == Round::FIRST && !self.has_voted && !self.has_output
    }

    /// The grounds for a vote after round 1 that is still to be cast.
    pub fn pending_vote(&self) -> Option<&Justification> {
        self.justification.as_ref().filter(|_| !self.has_voted && !self.has_output)
    }

    pub fn mark_voted(&mut self) {
        self.has_voted = true;
    }

    /// Stops voting, as the view's output has come from elsewhere.
    pub fn finish(&mut self) {
        self.has_output = true;
    }

    /// Picks up from this node's last vote before a restart.
    pub fn resume(&mut self, vote: &Vote) {
        (self.round, self.has_voted) = (vote.position.round, true);
        self.justification = vote.justification.clone();
    }

    /// Counts a vote that came from its signer. One for a round already left behind is of no use, unless it is
    /// an input. Returns `false` if the vote turns out to be invalid.
    pub fn add(&mut self, vote: Vote, committee: &Committee) -> bool {
        let round = vote.position.round;
        if vote.position == self.first.in_round(round)
            && (round >= self.round || (round == Round::FIRST && self.awaits_unanimity))
            && !self.has_output
            && let Some(ballot_box) = self.boxes.get_mut(usize::from(round.0) - 1)
        {
            return ballot_box.add(vote, committee);
        }
        true
    }

    pub fn drop_unchecked_votes(&mut self, signer: ValidatorIndex, committee: &Committee) {
        self.boxes.iter_mut().for_each(|ballot_box| ballot_box.drop_unchecked(signer, committee));
    }

    /// Returns whose inputs are missing, for as long as they could still make the first round unanimous.
    pub fn missing_for_unanimity(
        &self,
        committee: &Committee,
    ) -> Option<impl Iterator<Item = ValidatorIndex>> {
        self.boxes[0].missing_for_unanimity(committee).filter(|_| self.awaits_unanimity)
    }

    pub fn has_quorum_of_inputs(&self, committee: &Committee) -> bool {
        self.boxes[0].has_quorum(committee)
    }

    /// Certifies the inputs, once, when every validator's is in and all are equal.
    pub fn certify_unanimity(&mut self, committee: &Committee) -> Advance {
        if self.missing_for_unanimity(committee).is_none_or(|mut missing| missing.next().is_some()) {
            return Advance::default();
        }
        self.awaits_unanimity = false;
        match self.ballot_box(Round::FIRST).certify(committee) {
            Ok(certificate) => Advance { result: Some(Arc::new(certificate)), ..Advance::default() },
            Err(Spoiled { forgers }) => Advance { forgers, ..Advance::default() },
        }
    }

    /// Moves to the furthest round that the votes allow.
    pub fn advance(&mut self, patience: Patience, committee: &Committee) -> Advance {
        let mut advance = Advance::default();
        if self.has_output {
            return advance;
        }
        let current = self.round;
        for round in committee.rounds(self.first.view).rev().take_while(|round| *round >= current) {
            if let Some(certificate) = self.certify(round, patience, &mut advance, committee) {
                advance.result = self.act_on(Arc::new(certificate), committee);
                break;
            }
        }
        self.skip_ahead(patience, &mut advance, committee);
        advance
    }

    /// Only copies later votes, and makes no certificate.
    pub fn skip_to_latest(&mut self, committee: &Committee) {
        self.skip_ahead(Patience::Spent, &mut Advance::default(), committee);
    }

    fn certify(
        &mut self,
        round: Round,
        patience: Patience,
        advance: &mut Advance,
        committee: &Committee,
    ) -> Option<Certificate> {
        let ballot_box = self.ballot_box(round);
        while ballot_box.has_quorum(committee) {
            if patience == Patience::Wait && ballot_box.may_yet_agree(committee) {
                advance.held_back = true;
                break;
            }
            match ballot_box.certify(committee) {
                Ok(certificate) => return Some(certificate),
                Err(Spoiled { forgers }) if forgers.is_empty() => break,
                Err(Spoiled { forgers }) => advance.forgers.extend(forgers),
            }
        }
        None
    }

    /// Enters the next round on the strength of `certificate`, and gives it back if it carries a result.
    fn act_on(&mut self, certificate: Arc<Certificate>, committee: &Committee) -> Option<Arc<Certificate>> {
        let stage = committee.stage(certificate.position)?;
        if stage == Stage::Output {
            self.has_output = true;
            return Some(certificate);
        }
        // Every vote in the early round is justified by a certificate of the inputs.
        let early = (stage == Stage::Early).then(|| certificate.clone());
        let inputs = match early {
            Some(_) => {
                Some(self.ballot_box(certificate.position.round).longest_justified()?.1.previous.clone())
            }
            None => None,
        };
        self.enter(Justification { previous: certificate, inputs }, committee);
        early
    }

    /// Copies a justified vote for a later round, which is how a node that missed votes gets back in step.
    fn skip_ahead(&mut self, patience: Patience, advance: &mut Advance, committee: &Committee) {
        let current = self.round;
        for round in committee.rounds(self.first.view).rev().take_while(|round| *round > current) {
            let is_early = committee.stage(self.first.in_round(round)) == Some(Stage::Early);
            let Some((vector, justification)) = self.ballot_box(round).longest_justified() else { continue };
            // No certificate of this node's own could better a full vector in the early round.
            if patience == Patience::Spent || (is_early && vector.len() == committee.size()) {
                let justification = justification.clone();
                return self.enter(justification, committee);
            }
            advance.held_back = true;
        }
    }

    fn enter(&mut self, justification: Justification, committee: &Committee) {
        let Ok(vector) = justification.vector(committee) else { return };
        (self.round, self.has_voted) = (justification.position().round, false);
        self.ballot_box(self.round).note_justified(vector, Some(justification.clone()));
        self.justification = Some(justification);
    }

    fn ballot_box(&mut self, round: Round) -> &mut BallotBox {
        &mut self.boxes[usize::from(round.0) - 1]
    }
}
