use std::sync::Arc;

use sheaf_fixtures::{Network, assert_encoding, at, genesis, group, id, ids, keys, later, skips};
use sheaf_types::{
    BlockHeader, BlockRef, Certificate, Justification, Parameters, Signer, Slot, Ticket, TxId,
    ValidatorIndex, Variant, Vote, decode, encode,
};

#[test]
fn the_genesis_keeps_its_encoding_and_its_hash() {
    let genesis = genesis(&[1, 2, 3], Parameters::default());
    assert_encoding(&genesis, "6c81508328b9f2c9");
    assert_encoding(&Variant::Basic, "17bccc6bd10b36c6");
    assert_encoding(&genesis.hash(), "307efb8d9daadc34");
}

#[test]
fn votes_and_certificates_keep_their_encodings() {
    let network = Network::fast();
    let (position, vector) = (at(1, 2), ids("a-cd"));
    let signature = keys(2).sign(&network.committee.vote_message(position, &vector));
    let justification = Some(network.after(1, [group("a-cd", &[0, 1, 3])]));
    assert_encoding(
        &Vote { position, vector, justification, signer: ValidatorIndex(2), signature },
        "18ffec3f0df52d17",
    );
    assert_encoding(&network.deepest_certificate(), "2545e6970953aa2c");
}

#[test]
fn tickets_and_timeouts_keep_their_encodings() {
    let network = Network::fast();
    let best = network.output(2, later(1, "a-"));
    assert_encoding(&Ticket::Certified(best.clone()), "a201e4ff30949256");
    assert_encoding(&network.timeout(1, network.output(3, skips(2)), best.clone()), "78555158a2cbdfb0");
    assert_encoding(
        &Ticket::TimedOut(network.timeouts(3, &[(1, &[0]), (2, &[3])], best)),
        "8c10be043a262361",
    );
}

#[test]
fn a_block_header_keeps_its_encoding() {
    let block = |slot, letter| BlockRef { slot: Slot(slot), lane: ValidatorIndex(3), id: id(letter) };
    let header =
        BlockHeader { block: block(9, 'b'), parent: block(7, 'a'), timestamp_ms: 5, payload_bytes: 6 };
    assert_encoding(&header, "598e83ff9c69200d");
}

#[test]
fn a_transaction_id_is_the_plain_sha_256() {
    let expected = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(TxId::of(b"abc").to_string(), expected);
    assert_eq!(expected.parse(), Ok(TxId::of(b"abc")));
}

#[test]
fn the_deepest_valid_ticket_decodes_and_endless_nesting_does_not() {
    let network = Network::fast();
    let mut certificate = network.deepest_certificate();
    let ticket = Ticket::TimedOut(network.timeouts(2, &[(1, &[0, 1])], Arc::new(certificate.clone())));
    assert_eq!(decode::<Ticket>(&encode(&ticket)).unwrap(), ticket);
    for _ in 0..12 {
        let previous = Arc::new(certificate.clone());
        certificate.groups[0].justification = Some(Justification { previous, inputs: None });
    }
    assert!(decode::<Certificate>(&encode(&certificate)).is_err());
}

#[test]
fn no_damaged_certificate_verifies_or_panics() {
    let network = Network::fast();
    let bytes = encode(&network.deepest_certificate());
    let (mut rng, mut decoded) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..300 {
        let (mut damaged, offset) = (bytes.clone(), rng.usize(..bytes.len()));
        assert!(decode::<Certificate>(&bytes[..offset]).is_err());
        damaged[offset] ^= rng.u8(1..);
        if let Ok(certificate) = decode::<Certificate>(&damaged) {
            decoded += 1;
            assert!(certificate.verify(&network.committee).is_err(), "byte {offset}");
        }
    }
    assert!(decoded > 100, "only {decoded} got as far as verification");
}
