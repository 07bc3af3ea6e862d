use sheaf_fixtures::id;
use sheaf_safety::{Refusal, Request};
use sheaf_types::{Epoch, Slot, ValidatorIndex};

use crate::harness::Harness;

#[test]
fn each_set_of_a_block_gets_its_own_signature() {
    let mut h = Harness::new();
    let signatures = h.propose(5, "ab").unwrap();
    assert_eq!(signatures.len(), 2);
    for ((part, root), signature) in [(0, 'a'), (1, 'b')].into_iter().zip(&signatures) {
        let message = h.network.committee.proposal_message(Slot(5), part, id(root));
        assert!(h.network.committee.verifier().verify_proposal(ValidatorIndex(0), &message, signature));
    }
}

#[test]
fn a_slots_block_is_signed_again_and_no_other_is() {
    let mut h = Harness::new();
    let signatures = h.propose(5, "ab").unwrap();
    h.restart();
    for other in ["xy", "a", "abc", "ba"] {
        assert_eq!(h.propose(5, other), Err(Refusal::ConflictingProposal(Slot(5))));
    }
    assert_eq!(h.propose(5, "ab"), Ok(signatures));
    assert!(h.propose(4, "xy").is_ok());
}

#[test]
fn only_its_own_block_is_signed() {
    let (me, author) = (ValidatorIndex(0), ValidatorIndex(1));
    let request = Request::Proposal { epoch: Epoch(0), author, slot: Slot(1), roots: vec![id('a')] };
    assert_eq!(Harness::new().ask(request), Err(Refusal::NotAuthor { me, author }));
}

#[test]
fn a_block_has_at_least_one_root_and_no_more_than_the_largest() {
    let mut h = Harness::new();
    for roots in [0, Request::MAX_ROOTS + 1] {
        assert_eq!(
            h.propose(1, &"a".repeat(roots)),
            Err(Refusal::InvalidProposal { slot: Slot(1), roots: roots as u64 })
        );
    }
    assert!(h.propose(1, &"a".repeat(Request::MAX_ROOTS)).is_ok());
}
