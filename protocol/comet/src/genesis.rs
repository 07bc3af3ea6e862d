//! A chain's own genesis, in CometBFT's form or the Cosmos SDK's, and how Sheaf's genesis is bound to it.

use std::collections::BTreeSet;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sheaf_types::{Digest, Ed25519Key, Genesis, Parameters, Validator};
use tendermint_proto::v0_38::abci::RequestInitChain;

use crate::settings::INITIAL_HEIGHT;
use crate::timestamp::parse_time;
use crate::validator_set::MAX_TOTAL_POWER;
use crate::{Member, Params, ValidatorSet, address_of, format_time, proto_time};

const MAX_CHAIN_ID_BYTES: usize = 50;
/// This leaves room for any number of further heights in protobuf's signed numbers.
const MAX_INITIAL_HEIGHT: i64 = 1 << 62;
/// The Cosmos SDK gives one unit of power for this many tokens, unless a chain says otherwise.
const TOKENS_PER_POWER: u128 = 1_000_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CometGenesis {
    pub chain_id: String,
    pub time: Duration,
    pub initial_height: u64,
    pub params: Params,
    /// These are in the file's order, with their names. A chain that starts from gentxs lists none.
    pub validators: Vec<(Member, String)>,
    pub app_hash: Bytes,
    /// These are the file's own bytes, which InitChain gets as they are.
    pub app_state: Bytes,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum GenesisError {
    #[error("it is not a CometBFT or Cosmos SDK genesis: {0}")]
    Malformed(String),
    #[error("its `{0}` must be {1}")]
    Field(String, &'static str),
    #[error("it switches vote extensions on, and Sheaf has none")]
    VoteExtensions,
    #[error("its `{0}` is not the one that this network's genesis.json was built from")]
    Differs(&'static str),
    #[error(
        "it has no validator or gentx with the `proposal_key` of {0}; make that home with `sheaf init \
         --priv-validator-key`, or leave it out and register it once the chain runs"
    )]
    Stranger(String),
    #[error(
        "the validators that are given hold {given} of its {total} power, and need over two thirds; add the \
         validator.json of those with the addresses {missing}"
    )]
    Minority { given: u64, total: u64, missing: String },
}

/// The SDK keeps the validators and the parameters under `consensus`, and CometBFT at the top.
#[derive(Deserialize)]
struct Document<'a> {
    chain_id: String,
    genesis_time: String,
    #[serde(default)]
    initial_height: Value,
    #[serde(default)]
    consensus: Value,
    #[serde(default)]
    consensus_params: Value,
    #[serde(default)]
    validators: Value,
    app_hash: Option<String>,
    #[serde(borrow)]
    app_state: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct SdkState {
    genutil: Value,
}

impl CometGenesis {
    pub fn parse(file: &Bytes) -> Result<Self, GenesisError> {
        let document: Document =
            serde_json::from_slice(file).map_err(|error| GenesisError::Malformed(error.to_string()))?;
        let is_sdk = !document.consensus.is_null();
        let (params, validators) = match is_sdk {
            true => (&document.consensus["params"], &document.consensus["validators"]),
            false => (&document.consensus_params, &document.validators),
        };
        let app_hash = document.app_hash.unwrap_or_default();
        let app_hash =
            if is_sdk { BASE64_STANDARD.decode(app_hash).ok() } else { const_hex::decode(app_hash).ok() };
        let initial_height = number(&document.initial_height, "initial_height", 0)?;
        if !(0..=MAX_INITIAL_HEIGHT).contains(&initial_height) {
            return Err(field("initial_height", "from 0 to 2^62"));
        }
        if !(1..=MAX_CHAIN_ID_BYTES).contains(&document.chain_id.len()) {
            return Err(field("chain_id", "1 to 50 bytes long"));
        }
        Ok(Self {
            chain_id: document.chain_id,
            time: parse_time(&document.genesis_time)
                .ok_or_else(|| field("genesis_time", "an RFC 3339 time from 1970 on"))?,
            initial_height: initial_height.max(1) as u64,
            params: read_params(params)?,
            validators: read_validators(validators)?,
            app_hash: app_hash.ok_or_else(|| field("app_hash", "hex, or base64 in the SDK's form"))?.into(),
            app_state: document.app_state.map(|raw| file.slice_ref(raw.get().as_bytes())).unwrap_or_default(),
        })
    }

    /// Makes `parameters` those of a network that runs this chain and no other.
    pub fn bind(&self, parameters: &mut Parameters) {
        self.fingerprints().iter().for_each(|(key, _, value)| parameters.set_comet_setting(key, value));
    }

    /// Fails with the name of the first part that is not as it was when `genesis` was built.
    pub fn check_against(&self, genesis: &Genesis) -> Result<(), GenesisError> {
        if self.chain_id != genesis.chain_id {
            return Err(GenesisError::Differs("chain_id"));
        }
        let mut parts = self.fingerprints().into_iter();
        let differing = parts.find(|(key, _, value)| genesis.parameters.comet_setting(key) != Some(value));
        differing.map_or(Ok(()), |(_, name, _)| Err(GenesisError::Differs(name)))
    }

    /// Returns each part's key among the settings, its name in the file, and its value or a digest of that.
    fn fingerprints(&self) -> [(&'static str, &'static str, String); 6] {
        fn digest(part: &impl serde::Serialize) -> String {
            BASE64_URL_SAFE_NO_PAD.encode(Digest::of("sheaf/comet-genesis", part).0)
        }
        [
            ("time", "genesis_time", format_time(self.time)),
            (INITIAL_HEIGHT, "initial_height", self.initial_height.to_string()),
            ("params", "consensus_params", digest(&self.params)),
            ("validators", "validators", digest(&self.listed())),
            ("app_hash", "app_hash", digest(&self.app_hash)),
            // BCS cannot hold 2 GiB in one string, and an exported state may be larger.
            ("app_state", "app_state", digest(&sheaf_types::TxId::of(&self.app_state))),
        ]
    }

    pub(crate) fn listed(&self) -> ValidatorSet {
        self.validators.iter().map(|(member, _)| *member).collect()
    }

    /// Gives each of `validators` the power that the chain starts it with, as its stake for the first epoch.
    pub fn assign_stakes(&self, validators: &mut [Validator]) -> Result<(), GenesisError> {
        let founders = if self.validators.is_empty() { self.gentx_validators() } else { self.listed() };
        // An application that is no SDK chain may name its validators only in its answer to InitChain.
        if founders.members().is_empty() {
            return Ok(());
        }
        for validator in validators.iter_mut() {
            let founder = founders.find(validator.proposal_key);
            validator.stake = founder.ok_or_else(|| GenesisError::Stranger(validator.name.clone()))?.power;
        }
        let is_given = |member: &&Member| validators.iter().any(|given| given.proposal_key == member.key);
        let (given, missing): (Vec<&Member>, Vec<&Member>) = founders.members().iter().partition(is_given);
        let (given, total) = (given.iter().map(|member| member.power).sum::<u64>(), founders.total_power());
        if u128::from(given) * 3 > u128::from(total) * 2 {
            return Ok(());
        }
        let missing: Vec<_> =
            missing.iter().map(|each| const_hex::encode_upper(address_of(each.key))).collect();
        Err(GenesisError::Minority { given, total, missing: missing.join(", ") })
    }

    fn gentx_validators(&self) -> ValidatorSet {
        let genutil =
            serde_json::from_slice(&self.app_state).map_or(Value::Null, |state: SdkState| state.genutil);
        let read = |gentx: &Value| {
            let message = &gentx["body"]["messages"][0];
            Some((read_key(&message["pubkey"]["key"])?, message["value"]["amount"].as_str()?.parse().ok()?))
        };
        let bonds: Vec<(Ed25519Key, u128)> =
            genutil["gen_txs"].as_array().into_iter().flatten().filter_map(read).collect();
        // Only the proportions matter, so a token with more decimals is scaled down until the total fits.
        let total = bonds.iter().fold(0u128, |total, (_, tokens)| total.saturating_add(*tokens));
        let unit = TOKENS_PER_POWER.max(total.div_ceil(u128::from(MAX_TOTAL_POWER / 2)));
        bonds.into_iter().map(|(key, tokens)| Member { key, power: (tokens / unit).max(1) as u64 }).collect()
    }

    pub fn init_chain_request(&self) -> RequestInitChain {
        RequestInitChain {
            time: Some(proto_time(self.time)),
            chain_id: self.chain_id.clone(),
            consensus_params: Some(self.params.to_proto()),
            validators: self.listed().members().iter().map(|member| member.to_update()).collect(),
            app_state_bytes: self.app_state.clone(),
            initial_height: self.initial_height as i64,
        }
    }

    /// Returns the document in CometBFT's form, as its RPC serves it. It comes in pieces, so that the state is not copied.
    pub fn to_json(&self) -> [Bytes; 3] {
        let mut document = json!({
            "genesis_time": format_time(self.time),
            "chain_id": self.chain_id,
            "initial_height": self.initial_height.to_string(),
            "consensus_params": self.params.to_json(),
            "app_hash": const_hex::encode_upper(&self.app_hash),
        });
        let describe = |(member, name): &(Member, String)| {
            json!({
                "address": const_hex::encode_upper(address_of(member.key)),
                "pub_key": { "type": "tendermint/PubKeyEd25519", "value": BASE64_STANDARD.encode(member.key.0) },
                "power": member.power.to_string(),
                "name": name,
            })
        };
        if !self.validators.is_empty() {
            document["validators"] = self.validators.iter().map(describe).collect();
        }
        let mut head = document.to_string();
        head.pop();
        head.push_str(if self.app_state.is_empty() { "" } else { r#","app_state":"# });
        [head.into(), self.app_state.clone(), "}".into()]
    }
}

fn field(name: &str, expected: &'static str) -> GenesisError {
    GenesisError::Field(name.to_owned(), expected)
}

/// CometBFT writes numbers as text, and the SDK writes some bare.
fn number(value: &Value, name: &str, default: i64) -> Result<i64, GenesisError> {
    let read = match value {
        Value::Null => Some(default),
        Value::String(text) => text.parse().ok(),
        other => other.as_i64(),
    };
    read.ok_or_else(|| field(name, "a whole number"))
}

fn read_key(value: &Value) -> Option<Ed25519Key> {
    BASE64_STANDARD.decode(value.as_str()?).ok()?.try_into().ok().map(Ed25519Key)
}

fn read_params(json: &Value) -> Result<Params, GenesisError> {
    let read =
        |section: &str, key: &str, default| number(&json[section][key], &format!("{section}.{key}"), default);
    if read("abci", "vote_extensions_enable_height", 0)? != 0 {
        return Err(GenesisError::VoteExtensions);
    }
    let defaults = Params::default();
    let key_types = Option::<Vec<String>>::deserialize(&json["validator"]["pub_key_types"])
        .map_err(|_| field("validator.pub_key_types", "a list of names"))?;
    let params = Params {
        max_bytes: read("block", "max_bytes", defaults.max_bytes)?,
        max_gas: read("block", "max_gas", defaults.max_gas)?,
        evidence_max_age_blocks: read("evidence", "max_age_num_blocks", defaults.evidence_max_age_blocks)?,
        evidence_max_age_nanos: read("evidence", "max_age_duration", defaults.evidence_max_age_nanos)?,
        evidence_max_bytes: read("evidence", "max_bytes", defaults.evidence_max_bytes)?,
        key_types: key_types.unwrap_or(defaults.key_types),
        app_version: read("version", "app", 0)?.try_into().map_err(|_| field("version.app", "at least 0"))?,
    };
    params.validate().map(|()| params).map_err(|problem| GenesisError::Malformed(problem.0))
}

fn read_validators(json: &Value) -> Result<Vec<(Member, String)>, GenesisError> {
    let (mut validators, mut keys, mut total) = (Vec::new(), BTreeSet::new(), 0);
    for (place, listed) in json.as_array().into_iter().flatten().enumerate() {
        let name = |key| format!("validators[{place}].{key}");
        let key = read_key(&listed["pub_key"]["value"]).filter(|key| keys.insert(*key));
        let key = key.ok_or_else(|| field(&name("pub_key"), "an Ed25519 key that no other validator has"))?;
        let power = u64::try_from(number(&listed["power"], &name("power"), 0)?).unwrap_or(0);
        total += power;
        if power == 0 || total > MAX_TOTAL_POWER {
            return Err(field(&name("power"), "at least 1, and keep the total below 2^60"));
        }
        validators.push((Member { key, power }, listed["name"].as_str().unwrap_or_default().to_owned()));
    }
    Ok(validators)
}
