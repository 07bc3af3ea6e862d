use std::time::Duration;

use sheaf_fixtures::genesis;
use sheaf_types::{Ed25519Key, Genesis, GenesisError, KeyError, Parameters, Validator, VoteKey};

fn valid() -> Genesis {
    genesis(&[1, 2], Parameters::default())
}

fn with(change: impl FnOnce(&mut Genesis)) -> Result<(), GenesisError> {
    let mut genesis = valid();
    change(&mut genesis);
    genesis.validate()
}

/// Changes the second validator, with the first at hand.
fn with_second(change: impl FnOnce(&mut Validator, Validator)) -> Result<(), GenesisError> {
    with(|genesis| {
        let first = genesis.validators[0].clone();
        change(&mut genesis.validators[1], first);
    })
}

fn bad_key(field: &'static str, cause: KeyError) -> Result<(), GenesisError> {
    Err(GenesisError::BadKey { validator: "v1".into(), field, cause })
}

#[test]
fn a_vote_key_needs_its_own_proof_of_possession() {
    let verdict = with_second(|second, first| second.proof_of_possession = first.proof_of_possession);
    assert_eq!(verdict, bad_key("vote_key", KeyError::NotPossessed));
    let verdict = with_second(|second, _| second.proof_of_possession.0 = [0; 48]);
    assert_eq!(verdict, bad_key("vote_key", KeyError::NotPossessed));
}

#[test]
fn a_vote_key_must_be_in_the_subgroup_and_not_the_identity() {
    let point = |flags, x| {
        std::array::from_fn(|index| match index {
            0 => flags,
            95 => x,
            _ => 0,
        })
    };
    // Nearly every point of the curve is outside the subgroup.
    let on_curve = |bytes: &[u8; 96]| blst::min_sig::PublicKey::uncompress(bytes).is_ok();
    let outside = (1..=255).map(|x| point(0x80, x)).find(on_curve).unwrap();
    for bytes in [point(0xc0, 0), outside, [0; 96]] {
        let verdict = with_second(|second, _| second.vote_key = VoteKey(bytes));
        assert_eq!(verdict, bad_key("vote_key", KeyError::Invalid));
    }
}

#[test]
fn an_ed25519_key_must_be_a_point_of_large_order() {
    // y = 1 is the identity, and no point has y = 2.
    for y in [1, 2] {
        let key = Ed25519Key(std::array::from_fn(|index| if index == 0 { y } else { 0 }));
        assert_eq!(with_second(|v, _| v.proposal_key = key), bad_key("proposal_key", KeyError::Invalid));
        assert_eq!(with_second(|v, _| v.identity_key = key), bad_key("identity_key", KeyError::Invalid));
        assert_eq!(with_second(|v, _| v.operator_key = key), bad_key("operator_key", KeyError::Invalid));
    }
}

#[test]
fn validators_may_share_an_operator_and_nothing_else() {
    let duplicate = |name: &str, field| Err(GenesisError::Duplicate { validator: name.into(), field });
    assert_eq!(with_second(|v, first| v.operator_key = first.operator_key), Ok(()));
    assert_eq!(with_second(|v, first| v.name = first.name), duplicate("v0", "name"));
    assert_eq!(with_second(|v, first| v.address = first.address), duplicate("v1", "address"));
    assert_eq!(with_second(|v, first| v.proposal_key = first.proposal_key), duplicate("v1", "proposal_key"));
    assert_eq!(with_second(|v, first| v.identity_key = first.identity_key), duplicate("v1", "identity_key"));
    let copied = with_second(|v, first| {
        (v.vote_key, v.proof_of_possession) = (first.vote_key, first.proof_of_possession)
    });
    assert_eq!(copied, duplicate("v1", "vote_key"));
}

#[test]
fn stakes_are_positive_and_their_sum_cannot_overflow() {
    assert_eq!(with_second(|v, _| v.stake = 0), Err(GenesisError::NoStake("v1".into())));
    assert_eq!(with_second(|v, _| v.stake = (1 << 62) - 1), Ok(()));
    for stake in [1 << 62, u64::MAX] {
        assert_eq!(with_second(|v, _| v.stake = stake), Err(GenesisError::TooMuchStake));
    }
}

#[test]
fn a_name_is_safe_in_a_path() {
    for name in ["", "..", ".hidden", "a/b", "a b", "é", &"x".repeat(65)] {
        assert_eq!(with_second(|v, _| v.name = name.into()), Err(GenesisError::BadName(name.into())));
        assert_eq!(with(|genesis| genesis.chain_id = name.into()), Err(GenesisError::BadName(name.into())));
    }
    assert_eq!(with_second(|v, _| v.name = "Node_1.eu-west".into()), Ok(()));
}

#[test]
fn an_address_is_a_host_and_a_port() {
    for address in ["host", ":1", "host:", "host:0", "host:65536", "host:0007000", "udp://host:1"] {
        let refusal = GenesisError::BadAddress { validator: "v1".into(), address: address.into() };
        assert_eq!(with_second(|v, _| v.address = address.into()), Err(refusal));
    }
    assert_eq!(with_second(|v, _| v.address = "[2001:db8::1]:7000".into()), Ok(()));
}

#[test]
fn an_unknown_version_or_an_impossible_number_of_validators_is_refused() {
    assert_eq!(with(|genesis| genesis.version = 2), Err(GenesisError::UnknownVersion(2)));
    for count in [0, 1025] {
        let verdict = with(|genesis| genesis.validators = vec![genesis.validators[0].clone(); count]);
        assert_eq!(verdict, Err(GenesisError::ValidatorCount(count)));
    }
}

#[test]
fn a_parameter_out_of_range_is_refused_by_name() {
    let default = Parameters::default;
    for (name, parameters) in [
        ("pipeline_depth", Parameters { pipeline_depth: 0, ..default() }),
        ("pipeline_depth", Parameters { pipeline_depth: 257, ..default() }),
        ("delta", Parameters { delta: Duration::from_micros(999), ..default() }),
        ("delta", Parameters { delta: Duration::MAX, ..default() }),
        ("max_block_bytes", Parameters { max_block_bytes: (1 << 20) - 1, ..default() }),
        ("max_lane_bytes", Parameters { max_lane_bytes: default().max_block_bytes - 1, ..default() }),
        ("dedup_window", Parameters { dedup_window: Duration::ZERO, ..default() }),
        ("dedup_max_ids", Parameters { dedup_max_ids: 0, ..default() }),
    ] {
        let message = with(|genesis| genesis.parameters = parameters).unwrap_err().to_string();
        assert!(message.starts_with(&format!("`{name}` must be from")), "{message}");
    }
}

#[test]
fn the_hash_does_not_depend_on_how_the_json_is_spelt() {
    let json = serde_json::to_string(&valid()).unwrap();
    let respelt = json.replace(r#""250ms""#, r#""0.1s 100ms50000us""#);
    assert_ne!(json, respelt);
    assert_eq!(serde_json::from_str::<Genesis>(&respelt).unwrap().hash(), valid().hash());
}

#[test]
fn an_unknown_json_field_is_refused_at_every_level() {
    let json = serde_json::to_string(&valid()).unwrap();
    for field in [r#""chain_id""#, r#""delta""#, r#""stake""#] {
        let error = serde_json::from_str::<Genesis>(&json.replace(field, &format!(r#""typo":1,{field}"#)));
        assert!(error.unwrap_err().to_string().contains("unknown field `typo`"));
    }
}

#[test]
fn a_duration_too_long_to_hold_is_refused() {
    let json = serde_json::to_string(&valid()).unwrap();
    for tail in ["1s", "1000ms", "500ms 500ms", "1000000000ns"] {
        let endless = json.replace("250ms", &format!("{}s {tail}", u64::MAX));
        assert!(serde_json::from_str::<Genesis>(&endless).is_err(), "{tail}");
    }
}
