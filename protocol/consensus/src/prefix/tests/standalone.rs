use std::collections::BTreeMap;

use fastrand::Rng;
use sheaf_sim::{Forge, PrefixProperties, Signatures};
use sheaf_types::{Digest, Round, ValidatorIndex, Variant, Vector, View, Vote, decode, encode};

use super::contest::{COMMITTEES, Case, choose_faulty, faulty_vote};
use crate::{PrefixConsensus, PrefixMessage};

enum Step {
    Input,
    Receive(ValidatorIndex, PrefixMessage),
}

fn case(stakes: &'static [u64], seed: u64) -> Case {
    Case { stakes, variant: Variant::Fast, view: View::STANDALONE, signatures: Signatures::StandIn, seed }
}

fn node(case: &Case, me: ValidatorIndex) -> PrefixConsensus {
    let keyring = case.keyring();
    PrefixConsensus::new(keyring.committee().clone(), 1, me, keyring.signer(me))
}

fn vector(ids: &[Digest]) -> Vector {
    ids.iter().copied().map(Some).collect()
}

/// Inputs are steps like any other, so some validators hear later rounds before they input.
fn run(case: Case) {
    let (keyring, mut rng) = (case.keyring(), Rng::with_seed(case.seed));
    let committee = keyring.committee();
    let faulty = choose_faulty(committee, &mut rng);
    let mut forge =
        Forge::new(committee.clone(), faulty.iter().map(|index| (*index, keyring.signer(*index))));
    let honest = committee.validators().filter(|validator| !faulty.contains(validator));
    let mut nodes: BTreeMap<_, _> = honest.map(|me| (me, node(&case, me))).collect();
    let mut steps: Vec<_> = nodes.keys().map(|me| (*me, Step::Input)).collect();
    let mut properties = PrefixProperties::new(View::STANDALONE);
    while !steps.is_empty() {
        let (me, step) = steps.swap_remove(rng.usize(..steps.len()));
        let node = nodes.get_mut(&me).unwrap();
        let sent = match step {
            Step::Input => {
                let ids: Vec<_> = case.random_input(&mut rng).block_ids().iter().flatten().copied().collect();
                node.input(&ids).unwrap()
            }
            Step::Receive(from, message) => node.receive(from, message),
        };
        for message in sent {
            let vote: Vote = decode(&encode(&message)).unwrap();
            forge.observe(&vote);
            if vote.position.round == Round::FIRST {
                properties.add_honest_input(vote.vector);
            }
            for to in nodes.keys().filter(|to| **to != me) {
                steps.push((*to, Step::Receive(me, message.clone())));
                let signer = *rng.choice(&faulty).unwrap();
                let lie = faulty_vote(&case, &mut forge, signer, committee, &mut rng).filter(|_| rng.bool());
                steps.extend(lie.map(|vote| (*to, Step::Receive(signer, decode(&encode(&vote)).unwrap()))));
            }
        }
    }
    for node in nodes.values() {
        let output = node.output().unwrap_or_else(|| panic!("an honest validator never outputs in {case:?}"));
        properties.add_output(vector(&output.low), vector(&output.high));
    }
    assert_eq!(properties.check(), Ok(()), "{case:?}");
}

#[test]
fn the_library_type_has_the_four_properties() {
    COMMITTEES.into_iter().flat_map(|stakes| (0..200).map(move |seed| case(stakes, seed))).for_each(run);
}

#[test]
fn a_lone_validator_outputs_its_input() {
    let mut lone = node(&case(&[1], 0), ValidatorIndex(0));
    lone.input(&[Digest([7; 32])]).unwrap();
    assert_eq!(lone.output().unwrap().low, [Digest([7; 32])]);
}

#[test]
fn a_second_input_sends_nothing() {
    let mut node = node(&case(&[1; 4], 0), ValidatorIndex(0));
    assert_eq!(node.input(&[Digest([1; 32])]).unwrap().len(), 1);
    assert_eq!(node.input(&[Digest([2; 32])]).unwrap(), []);
}

#[test]
fn an_overlong_input_is_refused() {
    assert!(node(&case(&[1; 4], 0), ValidatorIndex(0)).input(&vec![Digest([1; 32]); 65_537]).is_err());
}
