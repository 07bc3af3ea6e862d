//! The home that `join` fills in. It gains everything or nothing, and no key in it is ever replaced.

use std::{
    collections::HashSet,
    fs::{self, File},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use sheaf_config::{Home, NewValidator, NodeConfig, read_validator, write_genesis};
use sheaf_files::optional;
use sheaf_types::{Ed25519Key, Genesis, Validator};

pub struct Destination {
    home: Home,
    /// `None` for a home that is yet to be made.
    config: Option<NodeConfig>,
    validator: Option<Validator>,
}

impl Destination {
    pub fn inspect(home: Home) -> Result<Self> {
        let (config, validator) =
            (optional(home.load_config())?, optional(read_validator(&home.validator_path()))?);
        if config.is_some() {
            home.load_identities()?;
        }
        Ok(Self { home, config, validator })
    }

    pub fn config(&self) -> Option<&NodeConfig> {
        self.config.as_ref()
    }

    pub fn identity_key(&self) -> Option<Ed25519Key> {
        self.validator.as_ref().map(|validator| validator.identity_key)
    }

    /// An existing `validator.json` may have been handed out, so options do not change it.
    pub fn ensure_described_by(&self, name: Option<&str>, address: Option<&str>) -> Result<()> {
        let Some(validator) = &self.validator else { return Ok(()) };
        for (field, asked, found) in
            [("name", name, &validator.name), ("address", address, &validator.address)]
        {
            ensure!(
                asked.is_none_or(|asked| asked == found),
                "{} has the {field} {found}; leave --{field} out, or edit that file",
                self.home.validator_path().display()
            );
        }
        Ok(())
    }

    pub fn write(&self, new: &NewValidator, config: &NodeConfig, genesis: &Genesis) -> Result<()> {
        let dir = self.home.path();
        let missing: Vec<_> = dir.ancestors().take_while(|dir| !dir.exists()).collect();
        let outcome = fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()));
        outcome.and_then(|()| self.write_or_undo(new, config, genesis)).inspect_err(|_| {
            missing.iter().for_each(|dir| drop(fs::remove_dir(dir)));
        })
    }

    fn write_or_undo(&self, new: &NewValidator, config: &NodeConfig, genesis: &Genesis) -> Result<()> {
        let dir = self.home.path();
        // Held so that undoing cannot remove what another `join` has just written.
        let lock = File::open(dir).and_then(|file| file.lock().map(|()| file));
        let _lock = lock.with_context(|| format!("cannot lock {}", dir.display()))?;
        let before = entries(dir)?;
        let outcome = self.write_files(new, config, genesis);
        if outcome.is_err() {
            for path in entries(dir)?.difference(&before) {
                let _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
            }
        }
        outcome
    }

    fn write_files(&self, new: &NewValidator, config: &NodeConfig, genesis: &Genesis) -> Result<()> {
        let path = self.home.genesis_path();
        match optional(self.home.load_genesis())? {
            None => write_genesis(&path, genesis)?,
            Some(found) => ensure!(
                found == *genesis,
                "{} is the genesis of another network, {} ({}); choose another --home",
                path.display(),
                found.chain_id,
                found.waypoint()
            ),
        }
        match self.config {
            Some(_) => Ok(self.home.save_config(config)?),
            None => Ok(self.home.init(new, config).map(drop)?),
        }
    }
}

fn entries(dir: &Path) -> Result<HashSet<PathBuf>> {
    let entries = fs::read_dir(dir).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    entries.with_context(|| format!("cannot read {}", dir.display()))
}
