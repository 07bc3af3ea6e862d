//! Brings back a validator whose record is lost, damaged or out of date.

use std::thread;
use std::time::{SystemTime, UNIX_EPOCH};

use sheaf_client::Client;
use sheaf_config::{Home, NodeConfig};
use sheaf_files::optional;
use sheaf_safety::{Recovery, SafetyData};
use sheaf_types::{CachedVerifier, Committee, Epoch, EpochProof, Genesis, Opening};

use crate::{Error, store};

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
    match newest {
        NewestEpoch::FromNodes(urls) => {
            let nodes: Result<Vec<_>, _> = urls.iter().map(|url| Client::new(url)).collect();
            recover_from_nodes(home, config, &nodes.map_err(|error| Error::Setup(error.to_string()))?)
        }
        NewestEpoch::Given(epoch) => mark(home, config, || {
            Ok((optional(home.load_genesis())?.as_ref().map(Opening::of_genesis), *epoch))
        }),
    }
}

/// Does as [`recover`] does, with nodes that may need a token or have certificates of their own.
pub fn recover_from_nodes(home: &Home, config: &NodeConfig, nodes: &[Client]) -> Result<Recovery, Error> {
    mark(home, config, || {
        let opening = newest_opening(&home.load_genesis()?, nodes)?;
        let epoch = opening.state.epoch;
        Ok((Some(opening), epoch))
    })
}

/// `newest` gives the last opening that was verified, and the newest epoch. It is asked once the guardian has stopped.
fn mark(
    home: &Home,
    config: &NodeConfig,
    newest: impl FnOnce() -> Result<(Option<Opening>, Epoch), Error>,
) -> Result<Recovery, Error> {
    let mut store = store::open(home, config)?;
    store.read_keys()?;
    let (verified, epoch) = newest()?;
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
fn newest_opening(genesis: &Genesis, nodes: &[Client]) -> Result<Opening, Error> {
    if nodes.is_empty() {
        return Err(Error::Setup("give at least one node, or the newest epoch".into()));
    }
    let first =
        genesis.committee().map_err(|error| Error::Setup(format!("the genesis is invalid: {error}")))?;
    let mut openings = Vec::new();
    for node in nodes {
        let last = follow(node, first.clone())
            .map_err(|problem| Error::Node { url: node.url().to_owned(), problem })?;
        openings.push(last.opening().clone());
    }
    Ok(openings
        .into_iter()
        .max_by_key(|opening| opening.state.epoch)
        .unwrap_or_else(|| first.opening().clone()))
}

/// Takes pages until one brings no later epoch. Each is verified, so a node cannot keep this going.
fn follow(node: &Client, mut committee: Committee) -> Result<Committee, String> {
    loop {
        let proof = fetch_proof(node, committee.epoch())?;
        let verified = proof.verify(committee.opening().waypoint(), &CachedVerifier::default());
        match verified.map_err(|error| format!("its epoch-change proof is invalid: {error}"))? {
            later if later.epoch() > committee.epoch() => committee = later,
            _ => return Ok(committee),
        }
    }
}

/// Asks a node for one page of the epochs from `from` on, and verifies nothing.
pub(crate) fn fetch_proof(node: &Client, from: Epoch) -> Result<EpochProof, String> {
    let fetch = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let proof = runtime.map_err(|error| error.to_string())?.block_on(node.epoch_proof(from.0));
        proof.map_err(|error| error.to_string())
    };
    // The caller's own thread may have a runtime already, and a second one cannot start there.
    thread::scope(|scope| scope.spawn(fetch).join()).unwrap_or_else(|_| Err("the request failed".into()))
}
