use blst::min_sig::SecretKey;
use sheaf_fixtures::{Network, SLOT, at, genesis, group, id, ids, keys, signers};
use sheaf_types::{
    Certificate, Claim, Digest, Epoch, Genesis, Invalid, Parameters, Position, Signature, Signer, Slot,
    ValidatorIndex, View, VoteKey,
};

fn claim(message: &[u8], voters: &[u16]) -> Claim {
    Claim { message: message.to_vec(), signers: signers(voters) }
}

#[test]
fn a_vote_is_bound_to_its_slot_view_round_and_vector() {
    let network = Network::basic();
    let signed = network.certify(at(1, 2), [group("--", &[0, 1, 2])]);
    assert_eq!(signed.verify(&network.committee), Ok(()));
    for position in [at(1, 3), at(2, 2), at(0, 2), Position { slot: Slot(2), ..at(1, 2) }] {
        let moved = Certificate { position, ..signed.clone() };
        assert_eq!(moved.verify(&network.committee), Err(Invalid::Signature), "{position}");
    }
    let altered = Certificate { groups: vec![group("-", &[0, 1, 2])], ..signed };
    assert_eq!(altered.verify(&network.committee), Err(Invalid::Signature));
}

#[test]
fn a_certificate_is_worthless_on_another_chain_with_the_same_keys() {
    let other = Genesis { chain_id: "other".into(), ..genesis(&[1; 4], Parameters::default()) };
    let certificate = Network::fast().output(1, ids("abcd"));
    assert_eq!(certificate.verify(&Network::of(&other).committee), Err(Invalid::Signature));
}

#[test]
fn signed_bytes_begin_with_a_domain_the_genesis_hash_the_epoch_and_the_slot() {
    let committee = Network::fast().committee;
    assert_eq!(committee.epoch(), Epoch(0));
    let spell = |domain: &str, rest: &[&[u8]]| {
        let (genesis, epoch, slot) = (committee.genesis().0, [0; 8], [1, 0, 0, 0, 0, 0, 0, 0]);
        [&[domain.len() as u8], domain.as_bytes(), &[32], &genesis, &epoch, &slot, &rest.concat()].concat()
    };
    let vector = ids("a-");
    let vector_bytes = [&[12], &b"sheaf/vector"[..], &[2, 1, 32], &id('a').0, &[0]].concat();
    assert_eq!(vector.digest(), Digest(*blake3::hash(&vector_bytes).as_bytes()));
    assert_eq!(
        committee.vote_message(at(2, 3), &vector),
        spell("sheaf/vote", &[&[2, 0, 0, 0], &[3], &[32], &vector.digest().0])
    );
    assert_eq!(
        committee.timeout_message(SLOT, View(3), View(2)),
        spell("sheaf/timeout", &[&[3, 0, 0, 0], &[2, 0, 0, 0]])
    );
    assert_eq!(
        committee.proposal_message(SLOT, 3, id('r')),
        spell("sheaf/block-part", &[&[3, 0, 0, 0, 32], &id('r').0])
    );
}

#[test]
fn a_proof_of_possession_is_no_signature_on_the_key() {
    let (keys, committee) = (keys(0), Network::fast().committee);
    let claims = [claim(&keys.vote_key().0, &[0])];
    assert!(committee.verifier().verify(&claims, &keys.sign(&keys.vote_key().0)));
    assert!(!committee.verifier().verify(&claims, &keys.proof_of_possession()));
}

#[test]
fn a_remembered_check_vouches_for_nothing_else() {
    let committee = Network::fast().committee;
    let (verifier, signature) = (committee.verifier(), keys(0).sign(b"yes"));
    for _ in 0..2 {
        assert!(verifier.verify(&[claim(b"yes", &[0])], &signature));
        assert!(!verifier.verify(&[claim(b"no", &[0])], &signature));
        assert!(!verifier.verify(&[claim(b"yes", &[1])], &signature));
        assert!(!verifier.verify(&[claim(b"yes", &[0])], &keys(0).sign(b"no")));
    }
}

#[test]
fn bytes_that_are_no_signature_and_claims_by_nobody_verify_nothing() {
    let committee = Network::fast().committee;
    let (verifier, valid) = (committee.verifier(), keys(0).sign(b"yes"));
    for bytes in [Signature([0; 48]), Signature([0xff; 48]), infinity()] {
        assert!(!verifier.verify(&[claim(b"yes", &[0])], &bytes));
        assert!(!verifier.verify(&[], &bytes));
    }
    assert!(!verifier.verify(&[], &valid));
    assert!(!verifier.verify(&[claim(b"yes", &[0]), claim(b"no", &[])], &valid));
    assert_eq!(verifier.aggregate(&[valid, Signature([0; 48])]), None);
    assert_eq!(verifier.aggregate(&[]), None);
}

#[test]
fn a_proposal_signature_is_bound_to_its_author_and_message() {
    let committee = Network::fast().committee;
    let signature = keys(1).sign_proposal(b"yes");
    let verify =
        |author, message| committee.verifier().verify_proposal(ValidatorIndex(author), message, &signature);
    assert!(verify(1, b"yes"));
    assert!(!verify(1, b"non") && !verify(0, b"yes") && !verify(4, b"yes"));
}

fn infinity() -> Signature {
    Signature(std::array::from_fn(|index| if index == 0 { 0xc0 } else { 0 }))
}

/// Seven validators, of which 5 and 6 have the secrets 1 and −1.
fn with_cancelling_keys() -> (Network, [SecretKey; 2]) {
    let minus_one = "73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000000";
    let secrets = [&format!("{:064x}", 1), minus_one]
        .map(|text| SecretKey::from_bytes(&hex::decode(text).expect("hex")).expect("a scalar"));
    let mut genesis = genesis(&[1; 7], Parameters::default());
    for (validator, secret) in genesis.validators[5..].iter_mut().zip(&secrets) {
        let key = secret.sk_to_pk().compress();
        let proof = secret.sign(&key, b"BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_", &[]);
        (validator.vote_key, validator.proof_of_possession) = (VoteKey(key), Signature(proof.compress()));
    }
    (Network::of(&genesis), secrets)
}

#[test]
fn keys_that_cancel_do_not_spoil_an_aggregate_of_good_signatures() {
    let (network, secrets) = with_cancelling_keys();
    let (committee, odd) = (&network.committee, group("zzzzzzz", &[5, 6]));
    let mut certificate = network.certify(at(1, 1), [group("abcdefg", &[0, 1, 2])]);
    let message = committee.vote_message(at(1, 1), &odd.vector);
    let [plus, minus] = secrets.map(|secret| {
        Signature(secret.sign(&message, b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_", &[]).compress())
    });
    assert!(committee.verifier().verify(&[claim(&message, &[6])], &minus));
    certificate.groups.push(odd);
    certificate.signature = committee.verifier().aggregate(&[certificate.signature, plus, minus]).unwrap();
    assert_eq!(certificate.verify(committee), Ok(()));
}

#[test]
fn keys_that_cancel_speak_for_nobody_else() {
    let (network, _) = with_cancelling_keys();
    let verifier = network.committee.verifier();
    for signature in [infinity(), keys(1).sign(b"yes")] {
        assert!(!verifier.verify(&[claim(b"yes", &[5, 6])], &signature));
        assert!(!verifier.verify(&[claim(b"yes", &[0, 5, 6])], &signature));
        assert!(!verifier.verify(&[claim(b"no", &[5, 6]), claim(b"yes", &[0])], &signature));
    }
}
