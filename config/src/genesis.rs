//! `genesis.json`, and the `validator.json` files that it is built from.

use std::path::Path;

use sheaf_files::{self as files, ConfigError};
use sheaf_types::{Genesis, Parameters, Validator};

/// Reads a `validator.json` and checks its keys.
pub fn read_validator(path: &Path) -> Result<Validator, ConfigError> {
    let text = files::read(path, "`sheaf init` writes one in each validator's home")?;
    let validator: Validator = files::parse_json(path, &text)?;
    validator.validate().map_err(|error| ConfigError::invalid(path, None, error))?;
    Ok(validator)
}

/// Builds a validated genesis whose opening ranking is the order of `validators`.
pub fn build_genesis(
    chain_id: &str,
    parameters: Parameters,
    validators: Vec<Validator>,
) -> Result<Genesis, ConfigError> {
    let genesis =
        Genesis { version: Genesis::VERSION, chain_id: chain_id.to_owned(), parameters, validators };
    genesis.validate().map_err(ConfigError::Genesis)?;
    Ok(genesis)
}

/// Reads a genesis and validates all of it, every key included.
pub fn read_genesis(path: &Path) -> Result<Genesis, ConfigError> {
    let text = files::read(path, "copy the network's genesis there, or make one with `sheaf genesis build`")?;
    files::check_json_version(text.as_bytes(), Genesis::VERSION)
        .map_err(|problem| ConfigError::invalid(path, None, problem))?;
    let genesis: Genesis = files::parse_json(path, &text)?;
    genesis.validate().map_err(|error| ConfigError::invalid(path, None, error))?;
    Ok(genesis)
}

/// Writes or replaces a genesis file. Equal geneses give equal bytes.
pub fn write_genesis(path: &Path, genesis: &Genesis) -> Result<(), ConfigError> {
    files::replace(path, &files::to_json(path, genesis)?, files::PUBLIC)
}
