//! A chain's `genesis.json`, in CometBFT's form or the Cosmos SDK's, and all that a node then does with it.

use bytes::Bytes;
use serde_json::json;
use serde_json::value::RawValue;
use sheaf_comet::{Chain, CometGenesis};
use sheaf_types::Parameters;

pub fn run(bytes: &[u8]) -> bool {
    let Ok(genesis) = CometGenesis::parse(&Bytes::copy_from_slice(bytes)) else { return false };
    let mut own = sheaf_fixtures::genesis(&[1], Parameters::default());
    genesis.bind(&mut own.parameters);
    let _ = (genesis.assign_stakes(&mut own.validators), genesis.check_against(&own));
    let _ = (genesis.init_chain_request(), Chain::found(&genesis, &Default::default()));
    let served = genesis.to_json().concat();
    assert!(
        serde_json::from_slice::<&RawValue>(&served).is_ok(),
        "the `genesis` call would not answer in JSON"
    );
    true
}

pub fn seeds() -> Vec<Vec<u8>> {
    let key = "O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik=";
    let validators = json!([{ "pub_key": { "type": "tendermint/PubKeyEd25519", "value": key }, "power": "10", "name": "a" }]);
    let params = json!({
        "block": { "max_bytes": "22020096", "max_gas": "-1" },
        "evidence": { "max_age_num_blocks": "100", "max_age_duration": "172800000000000", "max_bytes": "1048576" },
        "validator": { "pub_key_types": ["ed25519"] },
        "version": { "app": "0" },
        "abci": { "vote_extensions_enable_height": "0" },
    });
    let creation = json!({ "pubkey": { "key": key }, "value": { "amount": "1000000" } });
    let seeds = [
        json!({
            "genesis_time": "2026-01-31T12:00:00.5+05:30", "chain_id": "a", "initial_height": "5",
            "consensus_params": params, "validators": validators, "app_hash": "0A",
        }),
        json!({
            "app_name": "simd", "genesis_time": "2026-01-31T12:00:00Z", "chain_id": "a", "initial_height": 1,
            "app_hash": null, "consensus": { "params": params },
            "app_state": { "genutil": { "gen_txs": [{ "body": { "messages": [creation] } }] } },
        }),
    ];
    seeds.map(|seed| seed.to_string().into()).into()
}
