use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use sheaf_comet::{CometGenesis, GenesisError, initial_height};
use sheaf_fixtures::validator;
use sheaf_types::{Genesis, Parameters};

fn key(number: u16) -> String {
    BASE64_STANDARD.encode(validator(number, 1).proposal_key.0)
}

fn sdk() -> Value {
    let listed =
        |number, power: &str| json!({ "pub_key": { "value": key(number) }, "power": power, "name": "n" });
    json!({
        "genesis_time": "2026-01-31T17:30:00.000000125+05:30", "chain_id": "hub", "initial_height": 7,
        "app_hash": "AQI=", "app_state": { "coins": 1 },
        "consensus": { "params": { "block": { "max_bytes": "5000", "max_gas": "9" } }, "validators": [listed(0, "2"), listed(1, "7")] },
    })
}

fn parse(document: &Value) -> Result<CometGenesis, GenesisError> {
    CometGenesis::parse(&document.to_string().into())
}

fn changed(pointer: &str, value: Value) -> Result<CometGenesis, GenesisError> {
    let mut document = sdk();
    *document.pointer_mut(pointer).unwrap() = value;
    parse(&document)
}

#[test]
fn the_sdks_form_and_cometbfts_give_the_same_init_chain() {
    let genesis = parse(&sdk()).unwrap();
    assert_eq!(CometGenesis::parse(&genesis.to_json().concat().into()).as_ref(), Ok(&genesis));
    let request = genesis.init_chain_request();
    assert_eq!((request.initial_height, &request.app_state_bytes[..]), (7, &br#"{"coins":1}"#[..]));
    assert_eq!(request.time.map(|time| (time.seconds, time.nanos)), Some((1_769_860_800, 125)));
    assert!(request.validators.iter().map(|each| each.power).eq([7, 2]));
    assert_eq!(request.consensus_params.unwrap().block.unwrap().max_gas, 9);
}

#[test]
fn a_copy_that_differs_is_refused_by_the_name_of_the_part() {
    let (original, mut parameters) = (parse(&sdk()).unwrap(), Parameters::default());
    original.bind(&mut parameters);
    let network = Genesis::new("hub", parameters, vec![validator(0, 1)]);
    assert_eq!((network.validate(), initial_height(&network.parameters)), (Ok(()), Some(7)));
    assert_eq!((original.check_against(&network), network.parameters.unknown_feature()), (Ok(()), None));
    for (pointer, value, name) in [
        ("/chain_id", json!("hub-2"), "chain_id"),
        ("/genesis_time", json!("2026-01-31T12:00:00Z"), "genesis_time"),
        ("/initial_height", json!(8), "initial_height"),
        ("/consensus/params/block/max_gas", json!("10"), "consensus_params"),
        ("/consensus/validators/0/power", json!("3"), "validators"),
        ("/app_hash", json!("AQM="), "app_hash"),
        ("/app_state/coins", json!(2), "app_state"),
    ] {
        assert_eq!(
            changed(pointer, value).unwrap().check_against(&network),
            Err(GenesisError::Differs(name))
        );
    }
}

#[test]
fn a_bad_field_is_named() {
    for (pointer, value, complaint) in [
        ("/genesis_time", json!("0001-01-01T00:00:00Z"), "genesis_time"),
        ("/initial_height", json!(-1), "initial_height"),
        ("/consensus/params/block/max_bytes", json!("0"), "max_bytes"),
        ("/consensus/params", json!({ "abci": { "vote_extensions_enable_height": "1" } }), "vote extensions"),
        ("/consensus/validators/1/pub_key/value", json!(key(0)), "validators[1].pub_key"),
        ("/consensus/validators/1/power", json!(i64::MAX.to_string()), "validators[1].power"),
    ] {
        assert!(changed(pointer, value).unwrap_err().to_string().contains(complaint), "{complaint}");
    }
}

#[test]
fn stakes_come_from_the_validators_or_the_gentxs_and_a_minority_founds_nothing() {
    let gentx = |number, amount: &str| json!({ "body": { "messages": [{ "pubkey": { "key": key(number) }, "value": { "amount": amount } }] } });
    let mut fresh = sdk();
    fresh["consensus"]["validators"] = Value::Null;
    fresh["app_state"] = json!({ "genutil": { "gen_txs": [gentx(0, "2000000"), gentx(1, "7999999")] } });
    for genesis in [parse(&sdk()).unwrap(), parse(&fresh).unwrap()] {
        let stakes = |numbers: &[u16]| {
            let mut given: Vec<_> = numbers.iter().map(|number| validator(*number, 1)).collect();
            genesis
                .assign_stakes(&mut given)
                .map(|()| given.iter().map(|each| each.stake).collect::<Vec<_>>())
        };
        assert_eq!([stakes(&[0, 1]), stakes(&[1])], [Ok(vec![2, 7]), Ok(vec![7])]);
        assert!(matches!(stakes(&[0]), Err(GenesisError::Minority { given: 2, total: 9, .. })));
        assert_eq!(stakes(&[1, 2]), Err(GenesisError::Stranger("v2".into())));
    }
}
