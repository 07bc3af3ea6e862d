use sheaf_fixtures::{Network, at, group, ids, later, signers, skips, value};
use sheaf_types::{Certificate, Group, Invalid, Parameters, Signers, Variant, Vector, decode};

fn verify<const N: usize>(network: &Network, round: u8, groups: [Group; N]) -> Result<(), Invalid> {
    network.certify(at(1, round), groups).verify(&network.committee)
}

/// A vote in `basic`'s last round, with the unanimous second round that leads to it.
fn justified(network: &Network, letters: &str, voter: u16) -> Group {
    Group { justification: Some(network.after(2, [group(letters, &[0, 1, 2])])), ..group(letters, &[voter]) }
}

#[test]
fn a_quorum_certifies_and_one_vote_fewer_does_not() {
    let network = Network::basic();
    assert_eq!(verify(&network, 1, [group("abcd", &[0, 1]), group("a-cd", &[3])]), Ok(()));
    assert_eq!(verify(&network, 1, [group("abcd", &[0, 1])]), Err(Invalid::Stake { stake: 2, needed: 3 }));
}

#[test]
fn a_quorum_is_counted_in_stake_and_exactly_two_thirds_is_not_one() {
    let network = Network::new(&[5, 1, 1, 2], Parameters::default());
    assert_eq!(verify(&network, 1, [group("abcd", &[0, 3])]), Ok(()));
    assert_eq!(verify(&network, 1, [group("abcd", &[0, 1])]), Err(Invalid::Stake { stake: 6, needed: 7 }));
    assert_eq!(verify(&network, 1, [group("abcd", &[1, 2, 3])]), Err(Invalid::Stake { stake: 4, needed: 7 }));
}

#[test]
fn thresholds_are_the_least_stakes_over_two_thirds_and_over_one_third() {
    for total in (1..=12).chain([1 << 62]) {
        let committee = Network::new(&[total], Parameters::default()).committee;
        let (quorum, witness) = (committee.quorum(), committee.witness());
        assert!(3 * quorum > 2 * total && 3 * (quorum - 1) <= 2 * total, "quorum of {total}");
        assert!(3 * witness > total && 3 * (witness - 1) <= total, "witness set of {total}");
    }
}

#[test]
fn only_the_first_view_of_fast_has_a_fourth_round() {
    let (basic, fast) = (Network::basic(), Network::fast());
    let verify = |network: &Network, at| network.unanimous(at, skips(1)).verify(&network.committee);
    assert_eq!(verify(&fast, at(1, 4)), Ok(()));
    for (network, at) in [(&basic, at(1, 4)), (&fast, at(2, 4)), (&fast, at(1, 5)), (&fast, at(1, 0))] {
        assert_eq!(verify(network, at), Err(Invalid::Position), "{at}");
    }
}

#[test]
fn signers_must_be_known_distinct_and_encoded_in_one_way() {
    let network = Network::basic();
    let padded: Signers = decode(&[2, 0b0111, 0]).unwrap();
    for groups in [
        vec![group("abcd", &[0, 1, 2]), group("a-cd", &[2])],
        vec![group("abcd", &[0, 1, 2, 4])],
        vec![group("abcd", &[0, 1, 2]), group("a-cd", &[])],
        vec![Group { signers: padded, ..group("abcd", &[]) }],
    ] {
        assert_eq!(network.certify(at(1, 1), groups).verify(&network.committee), Err(Invalid::Signers));
    }
}

#[test]
fn vectors_are_listed_once_and_in_order() {
    let network = Network::basic();
    assert_eq!(verify(&network, 1, [group("abcd", &[0, 1]), group("abcd", &[2])]), Err(Invalid::Vector));
    let mut certificate = network.certify(at(1, 1), [group("abcd", &[0, 1]), group("abcx", &[2])]);
    certificate.groups.reverse();
    assert_eq!(certificate.verify(&network.committee), Err(Invalid::Vector));
}

#[test]
fn each_view_and_round_allows_only_its_own_shape_of_vector() {
    let network = Network::basic();
    let join = |a: Vector, b: Vector| a.iter().chain(b.iter()).cloned().collect();
    for (at, vector, is_allowed) in [
        (at(1, 1), ids("a--d"), true),
        (at(1, 1), ids("abc"), false),
        (at(1, 2), ids("abc"), true),
        (at(1, 2), ids("abcde"), false),
        (at(1, 1), later(3, "a"), false),
        (at(2, 1), later(3, "abcd"), true),
        (at(2, 1), later(4, "a"), false),
        (at(2, 1), later(0, "abcde"), false),
        (at(2, 1), skips(2), false),
        (at(2, 2), skips(2), true),
        (at(2, 2), ids("a"), false),
        (at(2, 2), join(later(0, "a"), skips(1)), false),
        (at(2, 2), join(later(0, "a"), later(0, "b")), false),
        (at(0, 1), ids("abcdefgh"), true),
        (at(0, 3), later(0, "a"), false),
    ] {
        let verdict = network.unanimous(at, vector.clone()).verify(&network.committee);
        assert_eq!(verdict, if is_allowed { Ok(()) } else { Err(Invalid::Vector) }, "{vector:?} at {at}");
    }
}

#[test]
fn a_validator_that_did_not_sign_cannot_be_counted() {
    let network = Network::basic();
    let mut certificate = network.certify(at(1, 1), [group("abcd", &[0, 1])]);
    certificate.groups[0].signers = signers(&[0, 1, 2]);
    assert_eq!(certificate.verify(&network.committee), Err(Invalid::Signature));
}

#[test]
fn votes_of_which_the_longest_is_a_result_may_not_diverge() {
    let votes = || [group("abc", &[0, 1]), group("ax", &[2, 3])];
    assert_eq!(verify(&Network::basic(), 3, votes()), Err(Invalid::Inconsistent));
    assert_eq!(verify(&Network::fast(), 2, votes()), Err(Invalid::Inconsistent));
    assert_eq!(verify(&Network::basic(), 2, votes()), Ok(()));
}

#[test]
fn one_made_up_vote_cannot_lengthen_high() {
    let (basic, fast) = (Network::basic(), Network::fast());
    assert_eq!(verify(&basic, 3, [group("ab", &[0, 1]), group("abc", &[3])]), Err(Invalid::Unjustified));
    assert_eq!(verify(&fast, 2, [group("ab", &[0, 1]), group("abc", &[3])]), Err(Invalid::Unjustified));
    assert_eq!(verify(&basic, 3, [group("ab", &[0, 1]), justified(&basic, "abc", 3)]), Ok(()));
}

#[test]
fn one_made_up_vote_cannot_shorten_low() {
    let network = Network::basic();
    for (round, odd) in [(2, "a"), (2, "axcd"), (3, "a")] {
        let verdict = verify(&network, round, [group("abcd", &[0, 1]), group(odd, &[3])]);
        assert_eq!(verdict, Err(Invalid::Unjustified), "{odd} in round {round}");
    }
    assert_eq!(verify(&network, 3, [group("abcd", &[0, 1]), justified(&network, "a", 3)]), Ok(()));
}

#[test]
fn a_vote_that_does_not_fix_the_result_needs_no_justification() {
    let network = Network::basic();
    let votes = [justified(&network, "a", 0), group("ab", &[1]), justified(&network, "abc", 2)];
    assert_eq!(verify(&network, 3, votes), Ok(()));
    assert_eq!(verify(&Network::fast(), 2, [group("a", &[3]), group("abc", &[0, 1])]), Ok(()));
}

#[test]
fn a_witness_set_is_counted_in_stake_and_justifies_itself() {
    let network = Network::new(&[4, 2, 1, 2], Parameters::default());
    assert_eq!(verify(&network, 4, [group("a", &[1, 3]), group("ab", &[0])]), Ok(()));
    assert_eq!(verify(&network, 4, [group("a", &[0]), group("ab", &[1, 2])]), Err(Invalid::Unjustified));
}

#[test]
fn a_nested_justification_must_lead_to_its_vote_from_the_round_before() {
    let network = Network::basic();
    let with = |justification| {
        let odd = Group { justification: Some(justification), ..group("abcd", &[3]) };
        verify(&network, 3, [group("ab", &[0, 1]), odd])
    };
    assert_eq!(with(network.after(2, [group("abcd", &[0, 1, 2])])), Ok(()));
    assert_eq!(with(network.after(2, [group("abc", &[0, 1, 2])])), Err(Invalid::Unjustified));
    assert_eq!(with(network.after(1, [group("abcd", &[0, 1, 2])])), Err(Invalid::Position));
    assert_eq!(with(network.after(2, [group("abcd", &[0, 1])])), Err(Invalid::Stake { stake: 2, needed: 3 }));
}

#[test]
fn a_forgery_is_found_however_deep_it_is_nested() {
    /// Returns how many rounds down it went.
    fn forge_innermost(certificate: &mut Certificate) -> usize {
        match certificate.groups.iter_mut().find_map(|group| group.justification.as_mut()) {
            Some(nested) => 1 + forge_innermost(std::sync::Arc::make_mut(&mut nested.previous)),
            None => {
                certificate.groups[0].signers = signers(&[0, 1, 3]);
                0
            }
        }
    }
    let network = Network::fast();
    let mut certificate = network.deepest_certificate();
    assert_eq!(certificate.verify(&network.committee), Ok(()));
    assert_eq!(forge_innermost(&mut certificate), 3);
    assert_eq!(certificate.verify(&network.committee), Err(Invalid::Signature));
}

#[test]
fn a_certificate_cannot_be_padded_with_justifications() {
    let (basic, fast) = (Network::basic(), Network::fast());
    let votes = [justified(&basic, "a", 0), justified(&basic, "ab", 1), justified(&basic, "abc", 2)];
    assert_eq!(verify(&basic, 3, votes), Err(Invalid::Nesting));
    assert_eq!(
        verify(&basic, 1, [group("abcx", &[0, 1]), justified(&basic, "abcd", 2)]),
        Err(Invalid::Nesting)
    );

    let short = Some(fast.after(1, [group("abcd", &[0, 1]), group("axcd", &[2])]));
    let full = Some(fast.after(1, [group("abcd", &[0, 1, 3])]));
    let votes = [
        Group { justification: short, ..group("a", &[0, 1]) },
        Group { justification: full, ..group("abcd", &[2]) },
    ];
    assert_eq!(verify(&fast, 2, votes), Err(Invalid::Nesting));
}

#[test]
fn the_first_view_decides_only_on_a_full_early_or_low() {
    let network = Network::fast();
    let results = |round, groups: &[Group]| {
        let (certificate, committee) = (network.certify(at(1, round), groups.to_vec()), &network.committee);
        let high = certificate.high_value(committee);
        (certificate.committed_prefix(committee), high, certificate.decided_value(committee))
    };
    let (full, split) = ([group("a-cd", &[0, 1, 2])], [group("a-", &[0, 1]), group("a-cd", &[2, 3])]);
    let (all, part) = (|| Some(value("a-cd")), || Some(value("a-")));
    assert_eq!(results(1, &full), (None, None, None));
    assert_eq!(results(2, &full), (all(), None, all()));
    assert_eq!(results(2, &split), (part(), None, None));
    assert_eq!(results(3, &full), (None, None, None));
    assert_eq!(results(4, &full), (all(), all(), all()));
    assert_eq!(results(4, &split), (part(), all(), None));
}

#[test]
fn with_its_feature_the_first_round_decides_if_every_validator_casts_one_vote() {
    for variant in [Variant::Basic, Variant::Fast] {
        let network = Network::new(&[9, 9, 9, 1], Parameters { variant, ..Parameters::for_new_network() });
        let decided =
            |groups: &[Group]| network.certify(at(1, 1), groups.to_vec()).decided_value(&network.committee);
        assert_eq!(decided(&[group("a-cd", &[0, 1, 2, 3])]), Some(value("a-cd")));
        assert_eq!(decided(&[group("a-cd", &[0, 1, 2])]), None);
        assert_eq!(decided(&[group("a-cd", &[0, 1, 2]), group("a-c-", &[3])]), None);
        assert_eq!(network.unanimous(at(2, 1), later(0, "ab")).decided_value(&network.committee), None);
        assert_eq!(network.unanimous(at(0, 1), ids("abcd")).decided_value(&network.committee), None);
    }
    let released = Network::fast();
    assert_eq!(released.unanimous(at(1, 1), ids("abcd")).decided_value(&released.committee), None);
}

#[test]
fn a_later_view_decides_only_when_its_last_low_holds_a_value() {
    let network = Network::fast();
    let committee = &network.committee;
    let decisive = network.output(2, later(1, "ab"));
    assert_eq!(decisive.decided_value(committee), Some(value("ab")));
    assert_eq!(decisive.committed_prefix(committee), None);
    assert_eq!(network.unanimous(at(2, 2), later(1, "ab")).decided_value(committee), None);
    assert_eq!(network.output(2, skips(4)).high_value(committee), None);

    let split = network
        .certify(at(2, 3), [group("-", &[0, 1]), Group { vector: later(1, "ab"), ..group("", &[2, 3]) }]);
    assert_eq!((split.high_value(committee), split.decided_value(committee)), (Some(value("ab")), None));
}
