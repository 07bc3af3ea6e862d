//! Every certificate that an adversary can assemble once the honest validators have voted.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sheaf_types::{Certificate, Justification, Position, Stage, ValidatorIndex, Vector};

use super::contest::Contest;

/// Faulty validators may sign anything, so beside every justified vector they get this many invented ones.
const INVENTIONS: usize = 8;

/// Adds each one's result to the contest's properties, and gives how many verify.
pub fn add_every_certificate(contest: &mut Contest) -> usize {
    let (committee, mut count) = (contest.committee.clone(), 0);
    // One certificate of the inputs for each vector that `fast` can complete its third vote from.
    let mut completions: BTreeMap<Vector, Arc<Certificate>> = BTreeMap::new();
    for round in committee.rounds(contest.case.view) {
        let position = contest.case.position(round);
        let mut highs = BTreeSet::new();
        for certificate in every_certificate(contest, position) {
            count += 1;
            contest.properties.add_certificate(&certificate, &committee);
            let inputs: Vec<_> = match committee.stage(position).unwrap() {
                Stage::Output => continue,
                Stage::Early if !highs.insert(certificate.high()) => continue,
                Stage::Early => completions.values().cloned().map(Some).collect(),
                Stage::FastInputs => {
                    completions.insert(completion(&certificate, contest), certificate.clone());
                    vec![None]
                }
                Stage::Inputs | Stage::Narrow => vec![None],
            };
            for inputs in inputs {
                contest.forge.learn(Justification { previous: certificate.clone(), inputs }).unwrap();
            }
        }
    }
    count
}

/// The third vote of `fast` that `inputs` leads to if the second round gives nothing.
fn completion(inputs: &Arc<Certificate>, contest: &Contest) -> Vector {
    let position = inputs.position.in_round(inputs.position.round + 1);
    let previous = Arc::new(Certificate { position, groups: Vec::new(), signature: inputs.signature });
    Justification { previous, inputs: Some(inputs.clone()) }.vector(&contest.committee).unwrap()
}

pub fn every_certificate(contest: &mut Contest, position: Position) -> Vec<Arc<Certificate>> {
    let mut choices: BTreeSet<Vector> = contest.forge.vectors(position).cloned().collect();
    choices.extend((0..INVENTIONS).filter_map(|_| contest.forge.random_vector(position, &mut contest.rng)));
    let mut subsets: Vec<Vec<(ValidatorIndex, Vector)>> = vec![Vec::new()];
    let mut offer = |signer: ValidatorIndex, vectors: &BTreeSet<Vector>| {
        let extended = |subset: &Vec<_>, vector: &Vector| [&subset[..], &[(signer, vector.clone())]].concat();
        let with: Vec<_> = subsets
            .iter()
            .flat_map(|subset| vectors.iter().map(move |vector| extended(subset, vector)))
            .collect();
        subsets.extend(with);
    };
    for vote in contest.honest_votes.iter().filter(|vote| vote.position == position) {
        offer(vote.signer, &BTreeSet::from([vote.vector.clone()]));
    }
    contest.faulty.iter().for_each(|signer| offer(*signer, &choices));
    let stake = |votes: &Vec<(ValidatorIndex, Vector)>| -> u64 {
        votes.iter().map(|(signer, _)| contest.committee.stake(*signer)).sum()
    };
    let quorums = subsets.iter().filter(|votes| stake(votes) >= contest.committee.quorum());
    quorums.filter_map(|votes| contest.forge.certify(position, votes)).map(Arc::new).collect()
}
