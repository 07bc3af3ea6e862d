//! Brings back a validator whose record is lost, damaged or out of date.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use sheaf_config::{Home, NodeConfig};
use sheaf_files::optional;
use sheaf_safety::{Recovery, SafetyData};
use sheaf_types::{CachedVerifier, Committee, Epoch, EpochProof, Genesis, Opening};
use ureq::Agent;
use ureq::tls::RootCerts;

use crate::{Error, http, store};

const NODE_TIMEOUT: Duration = Duration::from_secs(30);

/// How a recovery learns the newest epoch in which the keys may have signed.
pub enum NewestEpoch {
    /// Take the newest epoch that any of these nodes can prove from the home's genesis.
    FromNodes(Vec<String>),
    /// Take the operator's word.
    Given(Epoch),
}

/// Marks the record so that the guardian signs only in an epoch that is later than the newest, and that opens
/// after this moment. The guardian must be stopped.
pub fn recover(home: &Home, config: &NodeConfig, newest: &NewestEpoch) -> Result<Recovery, Error> {
    let mut store = store::open(home, config)?;
    store.read_keys()?;
    let (verified, epoch) = match newest {
        NewestEpoch::FromNodes(urls) => {
            let opening = newest_opening(&home.load_genesis()?, urls)?;
            let epoch = opening.state.epoch;
            (Some(opening), epoch)
        }
        NewestEpoch::Given(epoch) => {
            (optional(home.load_genesis())?.as_ref().map(Opening::of_genesis), *epoch)
        }
    };
    let data = store.rebuild(&mut |remains| {
        let chains = remains.as_ref().and_then(SafetyData::chain).zip(verified.as_ref());
        if let Some((recorded, opening)) = chains.filter(|(recorded, opening)| *recorded != opening.genesis) {
            let given = opening.genesis;
            return Err(Error::Setup(format!(
                "the record belongs to the network with genesis {recorded}, not {given}; check genesis.json"
            )));
        }
        // The clock is read only now, when the guardian is known to have stopped.
        Ok(SafetyData::recovered(remains, verified.as_ref(), Recovery { epoch, time_ms: now_ms()? }))
    })?;
    data.recovery().ok_or_else(|| Error::Setup("the record was not marked".into()))
}

fn now_ms() -> Result<u64, Error> {
    let now =
        SystemTime::now().duration_since(UNIX_EPOCH).ok().and_then(|now| now.as_millis().try_into().ok());
    now.ok_or_else(|| Error::Setup("this host's clock is wrong; set it first".into()))
}

/// Finds the newest opening that the nodes prove. A node that fails is an error, as it may know a newer one.
fn newest_opening(genesis: &Genesis, urls: &[String]) -> Result<Opening, Error> {
    if urls.is_empty() {
        return Err(Error::Setup("give at least one node, or the newest epoch".into()));
    }
    let agent = node_agent();
    let first =
        genesis.committee().map_err(|error| Error::Setup(format!("the genesis is invalid: {error}")))?;
    let mut openings = Vec::new();
    for url in urls {
        let last = follow(&agent, url, first.clone())
            .map_err(|problem| Error::Node { url: url.clone(), problem })?;
        openings.push(last.opening().clone());
    }
    Ok(openings
        .into_iter()
        .max_by_key(|opening| opening.state.epoch)
        .unwrap_or_else(|| first.opening().clone()))
}

/// Takes pages until one brings no later epoch. Each is verified, so a node cannot keep this going.
fn follow(agent: &Agent, url: &str, mut committee: Committee) -> Result<Committee, String> {
    loop {
        let proof = fetch_proof(agent, url, committee.epoch())?;
        let verified = proof.verify(committee.opening().waypoint(), &CachedVerifier::default());
        match verified.map_err(|error| format!("its epoch-change proof is invalid: {error}"))? {
            later if later.epoch() > committee.epoch() => committee = later,
            _ => return Ok(committee),
        }
    }
}

pub(crate) fn node_agent() -> Agent {
    http::agent(NODE_TIMEOUT, RootCerts::WebPki)
}

/// Asks a node for one page of the epochs from `from` on, and verifies nothing.
pub(crate) fn fetch_proof(agent: &Agent, url: &str, from: Epoch) -> Result<EpochProof, String> {
    let base = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
    let reply =
        http::reply(agent.get(format!("{}/v1/epoch-proof?from={from}", base.trim_end_matches('/'))).call())?;
    if reply.status != 200 {
        return Err(format!("it answers with status {}", reply.status));
    }
    serde_json::from_slice(&reply.body)
        .map_err(|error| format!("its answer is no epoch-change proof: {error}"))
}
