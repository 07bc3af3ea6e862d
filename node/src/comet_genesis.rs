//! A chain's own genesis, as a file: reading it, and building Sheaf's genesis from it.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use sheaf_comet::{Cadence, CometGenesis, Member, Params, initial_height};
use sheaf_config::Home;
use sheaf_types::{Genesis, Parameters, Validator};

pub fn read(path: &Path) -> Result<CometGenesis> {
    let file = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    CometGenesis::parse(&file.into()).with_context(|| format!("{} is refused", path.display()))
}

/// Reads `--height-interval`.
pub fn parse_interval(text: &str) -> Result<Duration, String> {
    let is_sound = |interval: &Duration| (10..=3_600_000).contains(&interval.as_millis());
    humantime::parse_duration(text)
        .ok()
        .filter(is_sound)
        .ok_or_else(|| "expected a duration from 10ms to 1h".into())
}

/// Gives a new network's parameters and validators all that the chain's genesis at `path` says. Returns its chain id.
pub fn import(
    path: &Path,
    cadence: Cadence,
    parameters: &mut Parameters,
    validators: &mut [Validator],
) -> Result<String> {
    let genesis = read(path)?;
    genesis.assign_stakes(validators).with_context(|| format!("{} is refused", path.display()))?;
    genesis.bind(parameters);
    cadence.write_to(parameters);
    // The application's hash changes only with each height.
    if parameters.checkpoint_interval == Parameters::default().checkpoint_interval {
        parameters.checkpoint_interval = parameters.checkpoint_interval.max(cadence.interval);
    }
    Ok(genesis.chain_id)
}

/// Reads a home's copy, and refuses it unless it is the one that `genesis` was built from.
pub fn load(home: &Home, genesis: &Genesis) -> Result<CometGenesis> {
    let path = home.comet_genesis_path();
    let load = || -> Result<CometGenesis> {
        let comet = read(&path)?;
        comet.check_against(genesis).with_context(|| format!("{} is refused", path.display()))?;
        Ok(comet)
    };
    load()
        .context("this network runs a chain from a CometBFT genesis, of which each home needs an exact copy")
}

/// Checks the home's copy, if the network has one.
pub fn check(home: &Home, genesis: &Genesis) -> Result<()> {
    initial_height(&genesis.parameters).map_or(Ok(()), |_| load(home, genesis).map(drop))
}

/// Describes a network on which each slot is a height, for CometBFT's clients.
pub(crate) fn describe(genesis: &Genesis, time: Duration, app_state: &Bytes) -> CometGenesis {
    let listed = |each: &Validator| (Member { key: each.proposal_key, power: each.stake }, each.name.clone());
    let is_json = serde_json::from_slice::<serde::de::IgnoredAny>(app_state).is_ok();
    CometGenesis {
        chain_id: genesis.chain_id.clone(),
        time,
        initial_height: 1,
        params: Params::default(),
        validators: genesis.validators.iter().map(listed).collect(),
        app_hash: Bytes::new(),
        app_state: if is_json { app_state.clone() } else { Bytes::new() },
    }
}
