use std::sync::Arc;

use sheaf_fixtures::{
    Network, assert_encoding, at, genesis, group, id, ids, keys, later, operator_seed, signers, skips,
    validator,
};
use sheaf_types::{
    Accumulator, BlockHeader, BlockRef, Certificate, Change, CheckpointVote, Digest, EpochProof,
    ExtensionProof, InclusionProof, Justification, Order, Parameters, Signer, Slot, SystemTransaction,
    Ticket, TreeHead, TxId, ValidatorIndex, Variant, Vote, decode, encode,
};

#[test]
fn the_genesis_keeps_its_encoding_and_its_hash() {
    let genesis = genesis(&[1, 2, 3], Parameters::default());
    assert_encoding(&genesis, "80c7130e4025b65a");
    assert_encoding(&Variant::Basic, "17bccc6bd10b36c6");
    assert_encoding(&genesis.hash(), "787d88c61514749d");
}

#[test]
fn votes_and_certificates_keep_their_encodings() {
    let network = Network::fast();
    let (position, vector) = (at(1, 2), ids("a-cd"));
    let signature = keys(2).sign(&network.committee.vote_message(position, &vector));
    let justification = Some(network.after(1, [group("a-cd", &[0, 1, 3])]));
    assert_encoding(
        &Vote { position, vector, justification, signer: ValidatorIndex(2), signature },
        "6758c6046e3e6ca1",
    );
    assert_encoding(&network.deepest_certificate(), "23da38d7846c6726");
}

#[test]
fn tickets_and_timeouts_keep_their_encodings() {
    let network = Network::fast();
    let best = network.output(2, later(1, "a-"));
    assert_encoding(&Ticket::Certified(best.clone()), "373bb4d2adf91771");
    assert_encoding(&network.timeout(1, network.output(3, skips(2)), best.clone()), "a860501ed40f570e");
    assert_encoding(
        &Ticket::TimedOut(network.timeouts(3, &[(1, &[0]), (2, &[3])], best)),
        "d3ccd4abaa4f7498",
    );
}

#[test]
fn a_block_header_keeps_its_encoding() {
    let block = |slot, letter| BlockRef { slot: Slot(slot), lane: ValidatorIndex(3), id: id(letter) };
    let header = BlockHeader {
        block: block(9, 'b'),
        parent: block(7, 'a'),
        timestamp_ms: 5,
        payload_bytes: 6,
        observations: Default::default(),
    };
    assert_encoding(&header, "598e83ff9c69200d");
}

fn three_entries() -> Accumulator {
    let mut log = Accumulator::default();
    for entry in [b"a", b"b", b"c"] {
        log.push(&TxId::of(entry), |_, _| ());
    }
    log
}

#[test]
fn the_accumulator_and_its_proofs_keep_their_encodings() {
    let log = three_entries();
    let peaks: Vec<_> = log.peaks().map(|(_, hash)| hash).collect();
    assert_encoding(&log, "85dc2860c8832b8b");
    assert_encoding(&TreeHead { size: 3, root: log.root() }, "ca196b335be05a6e");
    assert_encoding(&(InclusionProof(peaks.clone()), ExtensionProof(peaks)), "9a8a9947140c2ed7");
}

#[test]
fn checkpoints_and_epoch_proofs_keep_their_encodings() {
    let genesis = genesis(&[1; 4], Parameters::default());
    let (network, tree) = (Network::of(&genesis), TreeHead { size: 3, root: three_entries().root() });
    let within = network.signed_by(network.checkpoint(Slot(5), tree), signers(&[0, 1, 3]));
    let (hash, signature) = (within.checkpoint.hash(), within.signature);
    assert_encoding(&within, "2d6689a95ad8b215");
    assert_encoding(
        &CheckpointVote { slot: Slot(5), hash, signer: ValidatorIndex(2), signature },
        "a50d6b20f9c055ca",
    );
    assert_encoding(&within.checkpoint.execution_message(), "771c88d69a6862d0");

    let end = network.last_checkpoint(Slot(9), tree, |charter| charter.standby.push(validator(4, 0)));
    let end = network.signed_by_all(end);
    assert_encoding(&network.after_epoch(&end).committee.opening().waypoint(), "70558209ce796bfc");
    assert_encoding(&EpochProof { genesis: Some(genesis), checkpoints: vec![end] }, "3bbffffd0e4e1b61");
}

#[test]
fn system_transactions_keep_their_encodings() {
    let signed = |order| {
        let mut transaction = SystemTransaction::new(Digest([9; 32]), 7, order);
        transaction.approve(&operator_seed(1));
        transaction
    };
    let motion = signed(Order::Motion(vec![
        Change::Add(validator(4, 2).into()),
        Change::Remove { name: "v0".into() },
        Change::SetStake { name: "v1".into(), stake: 3 },
        Change::SetParameters(Parameters { features: vec!["x".into()], ..Parameters::default() }),
        Change::EndEpoch,
    ]));
    assert_encoding(&motion, "30d8cec29fc44308");
    assert_encoding(&signed(Order::Rotation(validator(1, 1).into())).to_bytes(), "eb66090ead648989");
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

#[test]
fn an_appendix_takes_no_bytes_until_it_is_used_and_is_then_read_strictly() {
    use sheaf_types::{Observations, decode, encode};
    let lane = ValidatorIndex(1);
    let block = BlockRef::genesis(lane, sheaf_fixtures::id('a'));
    let plain = BlockHeader::empty(block, block);
    let observing = BlockHeader {
        observations: Observations { attested: [block].into(), lateness: [(lane, 7)].into() },
        ..plain.clone()
    };
    let (short, long) = (encode(&plain), encode(&observing));
    assert_eq!(short, encode(&(block, block, 0u64, 0u64)));
    assert_eq!((decode(&short).ok(), decode(&long).ok()), (Some(plain), Some(observing)));
    assert!((short.len() + 1..long.len()).all(|length| decode::<BlockHeader>(&long[..length]).is_err()));
    for tail in [[1, 0, 0], [2, 0, 0]] {
        assert!(decode::<BlockHeader>(&[&short[..], &tail].concat()).is_err());
    }
}
