//! Certified checkpoints, and the chains of them that lead from a waypoint.

use sheaf_fixtures::{Network, genesis, signers, validator};
use sheaf_types::{
    CachedVerifier, CertifiedCheckpoint, Checkpoint, Digest, Epoch, EpochProof, EpochProofError, EpochState,
    Genesis, Invalid, Parameters, Signers, Slot, TreeHash, TreeHead, ValidatorIndex, Waypoint,
};

fn tree(size: u64) -> TreeHead {
    TreeHead { size, root: TreeHash([size as u8; 32]) }
}

/// Four epochs, each with four validators that no other has.
struct Chain {
    networks: Vec<Network>,
    proof: EpochProof,
}

impl Chain {
    fn new() -> Self {
        let genesis = genesis(&[1; 4], Parameters::default());
        let (mut networks, mut checkpoints) = (vec![Network::of(&genesis)], Vec::new());
        for next in 1..4 {
            let network = networks.last().unwrap();
            let end = network.last_checkpoint(Slot(10 * u64::from(next)), tree(next.into()), |charter| {
                charter.validators = (0..4).map(|number| validator(4 * next + number, 1)).collect();
            });
            checkpoints.push(network.signed_by_all(end));
            networks.push(network.after_epoch(checkpoints.last().unwrap()));
        }
        Self { networks, proof: EpochProof { genesis: Some(genesis), checkpoints } }
    }

    fn waypoint(&self, epoch: usize) -> Waypoint {
        self.networks[epoch].committee.opening().waypoint()
    }

    /// The epoch reached from the one given, with the proof altered.
    fn reach(&self, from: usize, alter: impl FnOnce(&mut EpochProof)) -> Result<u64, EpochProofError> {
        let mut proof = self.proof.clone();
        alter(&mut proof);
        proof.verify(self.waypoint(from), &CachedVerifier::default()).map(|committee| committee.epoch().0)
    }

    /// With epoch 1's own validators signing an altered end to it.
    fn reach_with_end(&self, alter: impl FnOnce(&mut Checkpoint)) -> Result<u64, EpochProofError> {
        let mut end = self.proof.checkpoints[1].checkpoint.clone();
        alter(&mut end);
        self.reach(0, |proof| proof.checkpoints[1] = self.networks[1].signed_by_all(end))
    }
}

fn bad_link(epoch: u64, cause: Invalid) -> Result<u64, EpochProofError> {
    Err(EpochProofError::Link { epoch: Epoch(epoch), cause })
}

fn next(end: &mut Checkpoint) -> &mut EpochState {
    &mut end.handover.as_mut().unwrap().next
}

#[test]
fn a_checkpoint_needs_over_two_thirds_of_the_stake_however_many_hold_it() {
    let network = Network::new(&[5, 2, 1, 1], Parameters::default());
    let signed = |by: &[u16]| network.signed_by(network.checkpoint(Slot(1), tree(1)), signers(by));
    assert_eq!(signed(&[0, 1]).verify(&network.committee), Ok(()));
    assert_eq!(signed(&[0, 2]).verify(&network.committee), Err(Invalid::Stake { stake: 6, needed: 7 }));
    assert_eq!(signed(&[1, 2, 3]).verify(&network.committee), Err(Invalid::Stake { stake: 4, needed: 7 }));
    assert_eq!(signed(&[0, 1, 4]).verify(&network.committee), Err(Invalid::Signers));
}

#[test]
fn a_checkpoints_signers_must_be_exactly_those_who_signed_in_their_one_encoding() {
    let network = Network::fast();
    let signed = network.signed_by(network.checkpoint(Slot(1), tree(1)), signers(&[0, 1, 2]));
    for (bitmap, verdict) in [
        ("07", Ok(())),
        ("0f", Err(Invalid::Signature)),
        ("0b", Err(Invalid::Signature)),
        ("0700", Err(Invalid::Signers)),
        ("", Err(Invalid::Signers)),
        (&"ff".repeat(10_000), Err(Invalid::Signers)),
    ] {
        let signers: Signers = serde_json::from_value(bitmap.into()).unwrap();
        assert_eq!(CertifiedCheckpoint { signers, ..signed.clone() }.verify(&network.committee), verdict);
    }
}

#[test]
fn a_checkpoint_belongs_to_one_chain_one_epoch_and_one_history() {
    let (chain, elsewhere) = (Chain::new(), Digest([1; 32]));
    let foreign = bad_link(1, Invalid::Epoch);
    assert_eq!(chain.reach_with_end(|_| ()), Ok(3));
    assert_eq!(chain.reach_with_end(|end| end.genesis = elsewhere), foreign);
    assert_eq!(chain.reach_with_end(|end| end.epoch = Epoch(2)), foreign);
    assert_eq!(chain.reach_with_end(|end| end.opened_by = elsewhere), foreign);
    assert_eq!(chain.reach_with_end(|end| end.slot = Slot(10)), foreign);
    // A rival end to epoch 1 names the same validators, and their checkpoints still do not follow it.
    assert_eq!(chain.reach_with_end(|end| end.time_ms += 1), bad_link(2, Invalid::Epoch));
}

#[test]
fn the_same_keys_signing_for_another_chain_count_for_nothing() {
    let other = Network::of(&Genesis { chain_id: "other".into(), ..genesis(&[1; 4], Parameters::default()) });
    let network = Network::fast();
    let signed = other.signed_by_all(network.checkpoint(Slot(1), tree(1)));
    assert_eq!(signed.verify(&network.committee), Err(Invalid::Signature));
}

#[test]
fn a_proof_leads_from_any_of_its_waypoints_and_ignores_what_comes_before() {
    let chain = Chain::new();
    for from in 0..4 {
        assert_eq!(chain.reach(from, |_| ()), Ok(3));
    }
    assert_eq!(chain.reach(0, |proof| proof.checkpoints.clear()), Ok(0));
    assert_eq!(chain.reach(1, |proof| proof.genesis = None), Ok(3));
    assert_eq!(chain.reach(2, |proof| proof.checkpoints[0].checkpoint.log_size += 1), Ok(3));
}

#[test]
fn a_proof_must_hold_the_waypoint_in_both_its_halves() {
    let chain = Chain::new();
    let misses = |waypoint| Err(EpochProofError::MissesWaypoint(waypoint));
    assert_eq!(chain.reach(0, |proof| *proof = EpochProof::default()), Err(EpochProofError::Empty));
    assert_eq!(chain.reach(0, |proof| proof.genesis = None), misses(chain.waypoint(0)));
    assert_eq!(chain.reach(3, |proof| proof.checkpoints.truncate(2)), misses(chain.waypoint(3)));
    let usurp =
        |proof: &mut EpochProof| next(&mut proof.checkpoints[0].checkpoint).charter.validators[0].stake = 99;
    assert_eq!(chain.reach(1, usurp), misses(chain.waypoint(1)));

    let within = chain.networks[3].signed_by_all(chain.networks[3].checkpoint(Slot(31), tree(4)));
    let not_an_end = Waypoint { log_size: 4, hash: within.checkpoint.hash() };
    let proof =
        EpochProof { checkpoints: [chain.proof.checkpoints.clone(), vec![within]].concat(), genesis: None };
    for waypoint in [not_an_end, Waypoint { log_size: 7, ..chain.waypoint(1) }] {
        assert_eq!(proof.verify(waypoint, &CachedVerifier::default()).map(|_| 0), misses(waypoint));
    }
}

#[test]
fn no_epoch_may_be_skipped_repeated_or_out_of_order() {
    let chain = Chain::new();
    assert_eq!(chain.reach(0, |proof| drop(proof.checkpoints.remove(1))), bad_link(1, Invalid::Epoch));
    assert_eq!(chain.reach(0, |proof| proof.checkpoints.swap(1, 2)), bad_link(1, Invalid::Epoch));
    assert_eq!(
        chain.reach(0, |proof| proof.checkpoints.extend_from_within(2..)),
        bad_link(3, Invalid::Epoch)
    );
    for epoch in [1, 3] {
        let verdict = chain.reach_with_end(|end| next(end).epoch = Epoch(epoch));
        assert_eq!(verdict, Err(EpochProofError::NoHandover(Epoch(1))));
    }
    assert_eq!(chain.reach_with_end(|end| end.handover = None), Err(EpochProofError::NoHandover(Epoch(1))));
}

#[test]
fn only_a_quorum_of_the_ending_epochs_validators_can_end_it() {
    let chain = Chain::new();
    let end = || chain.proof.checkpoints[1].checkpoint.clone();
    let message = chain.networks[1].committee.checkpoint_message(end().slot, end().hash());
    for other in [0, 2] {
        let signature = chain.networks[other].sign([(message.clone(), &signers(&[0, 1, 2, 3]))]);
        let verdict = chain.reach(0, |proof| proof.checkpoints[1].signature = signature);
        assert_eq!(verdict, bad_link(1, Invalid::Signature));
    }
    let by_half = chain.networks[1].signed_by(end(), signers(&[0, 1]));
    let verdict = chain.reach(0, |proof| proof.checkpoints[1] = by_half);
    assert_eq!(verdict, bad_link(1, Invalid::Stake { stake: 2, needed: 3 }));
}

#[test]
fn a_certified_state_that_no_epoch_can_run_on_is_refused() {
    let chain = Chain::new();
    type Spoil = fn(&mut EpochState);
    let cases: [(Spoil, &str); 6] = [
        (|state| state.charter.validators.clear(), "0 validators"),
        (|state| state.charter.validators[0].stake = u64::MAX, "add up to more"),
        (|state| state.charter.standby = state.charter.validators.clone(), "already in use"),
        (|state| state.charter.validators[0].vote_key.0 = [0; 96], "not a valid public key"),
        (|state| state.charter.parameters.pipeline_depth = 0, "pipeline_depth"),
        (|state| state.ranking[0] = ValidatorIndex(1), "ranking"),
    ];
    for (spoil, expected) in cases {
        let error = chain.reach_with_end(|end| spoil(next(end))).unwrap_err().to_string();
        assert!(error.contains("state of epoch 2") && error.contains(expected), "{error}");
    }
}

#[test]
fn a_waypoint_is_read_as_it_is_written_and_in_no_other_form() {
    let waypoint = Waypoint { log_size: 12, hash: Digest([0xab; 32]) };
    let hash = "ab".repeat(32);
    assert_eq!(serde_json::to_value(waypoint).unwrap(), format!("12:{hash}"));
    assert_eq!(format!("12:{hash}\n").parse(), Ok(waypoint));
    for text in ["", "12", "12:ab", &hash, &format!(":{hash}"), &format!("-1:{hash}"), &format!("1:{hash}0")]
    {
        assert!(text.parse::<Waypoint>().is_err(), "{text}");
    }
}
