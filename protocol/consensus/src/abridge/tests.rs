use sheaf_fixtures::{Network, at, ids};
use sheaf_types::{Justification, Parameters, Signature, encoded_size};

use super::*;

const SAME: &str = "abcdefghij";
const OTHER: &str = "abcdefghi-";

/// Validators 0 and 1 of ten.
fn pair() -> (Network, [Abridger; 2]) {
    let network = Network::new(&[1; 10], Parameters::default());
    let abridgers = [0, 1].map(|me| Abridger::new(network.committee.clone(), ValidatorIndex(me)));
    (network, abridgers)
}

fn vote(network: &Network, signer: u16, round: u8, letters: &str) -> Message {
    let grounds = || Justification { previous: network.unanimous(at(1, 1), ids(letters)), inputs: None };
    Message::Vote(Vote {
        position: at(1, round),
        vector: ids(letters),
        justification: (round > 1).then(grounds),
        signer: ValidatorIndex(signer),
        signature: Signature([round; 48]),
    })
}

/// Broadcasts, and carries messages between the two until there are none. Returns what each heard, and the
/// size of the first on the wire.
fn exchange(abridgers: &mut [Abridger; 2], sender: usize, message: &Message) -> ([Vec<Message>; 2], usize) {
    let (mut heard, mut sizes) = ([Vec::new(), Vec::new()], Vec::new());
    let mut passages = Vec::from_iter(
        abridgers[sender]
            .send(Audience::AllPeers, message.clone())
            .into_iter()
            .map(|passage| (sender, passage)),
    );
    while !passages.is_empty() {
        match passages.remove(0) {
            (at, Passage::Hear { message, .. }) => heard[at].push(message),
            (at, Passage::Send { to, message }) => {
                let (from, other) = (ValidatorIndex(at as u16), 1 - at);
                if to.members(from, &abridgers[at].committee).contains(&ValidatorIndex(other as u16)) {
                    sizes.push(encoded_size(&message));
                    let next = abridgers[other].receive(from, message, Slot(0));
                    passages.extend(next.into_iter().map(|passage| (other, passage)));
                }
            }
        }
    }
    (heard, sizes[0])
}

#[test]
fn in_the_good_case_no_vector_is_sent_and_each_message_arrives_whole() {
    let (network, mut pair) = pair();
    let (first, theirs) = (vote(&network, 0, 1, SAME), vote(&network, 1, 1, SAME));
    assert_eq!(exchange(&mut pair, 0, &first), ([vec![], vec![]], 92));
    assert_eq!(exchange(&mut pair, 1, &theirs).0, [[theirs], [first]]);
    for message in [vote(&network, 0, 2, SAME), Message::Decision(network.unanimous(at(1, 2), ids(SAME)))] {
        let (heard, size) = exchange(&mut pair, 0, &message);
        assert!(heard[1] == [message] && size < 150, "{size}");
    }
}

#[test]
fn peers_whose_inputs_differ_get_each_others_vectors() {
    let (network, mut pair) = pair();
    let (first, second, theirs) =
        (vote(&network, 0, 1, SAME), vote(&network, 0, 2, SAME), vote(&network, 1, 1, OTHER));
    exchange(&mut pair, 0, &first);
    exchange(&mut pair, 0, &second);
    assert_eq!(exchange(&mut pair, 1, &theirs).0, [vec![theirs], vec![first, second]]);
}

#[test]
fn a_peer_that_has_not_voted_gets_the_decision_and_any_repeat_whole() {
    let (network, mut pair) = pair();
    let (input, decision) =
        (vote(&network, 0, 1, SAME), Message::Decision(network.unanimous(at(1, 2), ids(SAME))));
    exchange(&mut pair, 0, &input);
    assert_eq!(exchange(&mut pair, 0, &decision).0[1], [decision]);
    assert!(exchange(&mut pair, 0, &input).0[1].contains(&input));
}

#[test]
fn a_peer_cannot_make_it_keep_more_than_a_few_messages_for_each_open_slot() {
    let (network, [mut abridger, _]) = pair();
    let (peer, brief) = (ValidatorIndex(1), Brief::of(&vote(&network, 1, 1, SAME)).unwrap());
    for (slot, letter) in (0..500).flat_map(|slot| ('k'..'z').map(move |letter| (Slot(slot), letter))) {
        let mut brief = brief.clone();
        brief.slot = slot;
        abridger.receive(peer, Message::Brief(brief), Slot(100));
        abridger.receive(
            peer,
            Message::Input { slot, vector: ids(&letter.to_string().repeat(10)) },
            Slot(100),
        );
    }
    assert_eq!(abridger.slots.len() as u64, network.committee.parameters().lookahead());
    assert!(abridger.slots.values().all(|slot| slot.vectors.len() == 1 && slot.waiting[&peer].len() == 3));
}
