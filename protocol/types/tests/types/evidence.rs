use sheaf_fixtures::{Network, SLOT, assert_encoding, at, group, id, keys};
use sheaf_types::{Evidence, Invalid, SignedRoot, Signer, Testimony, ValidatorIndex};

fn votes(network: &Network, round: u8, groups: &[(&str, &[u16])]) -> Testimony {
    (&network.certify(at(1, round), groups.iter().map(|(letters, voters)| group(letters, voters)))).into()
}

fn against(validator: u16, votes: [Testimony; 2]) -> Evidence {
    Evidence::Vote { validator: ValidatorIndex(validator), position: at(1, 1), votes }
}

fn block(network: &Network, accused: u16, signed: [(u32, char); 2]) -> Evidence {
    let versions = signed.map(|(part, root)| SignedRoot {
        root: id(root),
        signature: keys(1).sign_proposal(&network.committee.proposal_message(SLOT, part, id(root))),
    });
    Evidence::Block { validator: ValidatorIndex(accused), slot: SLOT, part: 0, versions }
}

#[test]
fn a_vote_that_contradicts_a_certificate_convicts_its_signer_and_nobody_else() {
    let network = Network::fast();
    let pair =
        [votes(&network, 1, &[("abcd", &[3])]), votes(&network, 1, &[("abc-", &[0, 3]), ("abcd", &[1])])];
    assert_eq!(against(3, pair.clone()).verify(&network.committee), Ok(()));
    assert_eq!(against(0, pair.clone()).verify(&network.committee), Err(Invalid::Signers));
    assert_encoding(&against(3, pair), "8d7b99323ac27608");
}

#[test]
fn an_honest_validator_cannot_be_framed_with_its_own_votes() {
    let network = Network::fast();
    let honest = votes(&network, 1, &[("abcd", &[0])]);
    let mut relabelled = votes(&network, 1, &[("abc-", &[3])]);
    relabelled.groups[0].1.insert(ValidatorIndex(0));
    for (other, why) in [
        (votes(&network, 1, &[("abcd", &[0, 1]), ("abc-", &[2])]), Invalid::NoConflict),
        (votes(&network, 2, &[("abc", &[0])]), Invalid::Signature),
        (votes(&Network::basic(), 1, &[("abc-", &[0])]), Invalid::Signature),
        (relabelled, Invalid::Signature),
    ] {
        assert_eq!(against(0, [honest.clone(), other]).verify(&network.committee), Err(why));
    }
}

#[test]
fn only_two_roots_for_the_same_part_convict_a_proposer() {
    let network = Network::fast();
    let verdict = |accused, signed| block(&network, accused, signed).verify(&network.committee);
    assert_eq!(verdict(1, [(0, 'a'), (0, 'b')]), Ok(()));
    assert_eq!(verdict(1, [(0, 'a'), (0, 'a')]), Err(Invalid::NoConflict));
    assert_eq!(verdict(1, [(0, 'a'), (1, 'b')]), Err(Invalid::Signature));
    assert_eq!(verdict(2, [(0, 'a'), (0, 'b')]), Err(Invalid::Signature));
    assert_encoding(&block(&network, 1, [(0, 'a'), (0, 'b')]), "e14331051f011986");
}
