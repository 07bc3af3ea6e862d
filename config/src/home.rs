use std::path::{Path, PathBuf};

use sheaf_files::{self as files, key_file::Ed25519File};
use sheaf_keystore::{GuardianDir, Keyring};
use sheaf_types::{Genesis, Stake, Validator};

use crate::{ConfigError, NodeConfig, StoreKind, node_toml, read_genesis, write_genesis};

/// The directory that holds everything of one node.
#[derive(Clone, Debug)]
pub struct Home {
    path: PathBuf,
}

/// What an operator chooses about a validator; [`Home::init`] adds the keys.
#[derive(Clone, Debug)]
pub struct NewValidator {
    /// Logs, metrics and the API call the validator by this name.
    pub name: String,
    /// Peers reach the validator at this `host:port`.
    pub address: String,
    /// The stake is the validator's voting weight.
    pub stake: Stake,
}

impl Home {
    /// Names a home. Nothing is read or created yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }

    /// Returns the directory itself.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// `node.toml` holds this node's settings.
    pub fn config_path(&self) -> PathBuf {
        self.path.join("node.toml")
    }

    /// `genesis.json` is the same on every node.
    pub fn genesis_path(&self) -> PathBuf {
        self.path.join("genesis.json")
    }

    /// `app_state.json` holds what InitChain gives an ABCI application.
    pub fn app_state_path(&self) -> PathBuf {
        self.path.join("app_state.json")
    }

    /// `comet_genesis.json` is the chain's own genesis, on a network that was made from one.
    pub fn comet_genesis_path(&self) -> PathBuf {
        self.path.join("comet_genesis.json")
    }

    /// `validator.json` holds the public keys, for whoever builds the genesis.
    pub fn validator_path(&self) -> PathBuf {
        self.path.join("validator.json")
    }

    /// `operator.json` holds a secret that the node never reads, and that belongs offline.
    pub fn operator_key_path(&self) -> PathBuf {
        self.path.join("operator.json")
    }

    /// `guardian/` holds the signing keys and the record of what they have signed.
    pub fn guardian_dir(&self) -> PathBuf {
        self.path.join("guardian")
    }

    /// `db/` holds the database.
    pub fn db_dir(&self) -> PathBuf {
        self.path.join("db")
    }

    /// Gives access to the files in [`Home::guardian_dir`].
    pub fn guardian(&self) -> GuardianDir {
        GuardianDir::new(self.guardian_dir())
    }

    /// Creates fresh keys, `node.toml` and `validator.json`, and returns the last one's content.
    /// Refuses a directory that holds any part of a home other than a genesis.
    pub fn init(&self, new: &NewValidator, config: &NodeConfig) -> Result<Validator, ConfigError> {
        self.init_from(new, config, None)
    }

    /// Does as [`Home::init`] does. The key in a CometBFT `priv_validator_key.json` becomes the `proposal_key`.
    pub fn init_from(
        &self,
        new: &NewValidator,
        config: &NodeConfig,
        priv_validator_key: Option<&Path>,
    ) -> Result<Validator, ConfigError> {
        self.ensure_unused()?;
        if config.custody.store != StoreKind::File {
            let problem = "new keys start in files; leave `custody.store` out, and then run `sheaf guardian move-to-vault`";
            return Err(ConfigError::invalid(&self.config_path(), None, problem));
        }
        let (identity, operator) = (Ed25519File::generate()?, Ed25519File::generate()?);
        let mut keyring = Keyring::default();
        let signing_keys = match priv_validator_key {
            Some(path) => keyring.adopt(crate::comet_key::read_seed(path)?)?,
            None => keyring.generate()?,
        };
        let validator = Validator {
            name: new.name.clone(),
            stake: new.stake,
            address: new.address.clone(),
            vote_key: signing_keys.vote_key(),
            proof_of_possession: signing_keys.proof_of_possession(),
            proposal_key: signing_keys.proposal_key(),
            identity_key: identity.public_key(),
            operator_key: operator.public_key(),
        };
        validator.validate().map_err(ConfigError::Validator)?;

        files::create_dir(&self.path, 0o755)?;
        // The passphrase is read only now, as its path may lead through the home.
        let key_text = keyring.to_text(config.custody.passphrase(self).read()?.as_ref())?;
        self.guardian().create(&key_text)?;
        Ed25519File::generate()?.create(&self.link_key_path())?;
        Ed25519File::generate()?.create(&self.execution_key_path())?;
        identity.create(&self.identity_path())?;
        operator.create(&self.operator_key_path())?;
        files::create(&self.config_path(), config.to_toml().as_bytes(), files::PUBLIC)?;
        // This comes last, so that no public key is handed out unless its secret is on disk.
        let path = self.validator_path();
        files::create(&path, &files::to_json(&path, &validator)?, files::PUBLIC)?;
        Ok(validator)
    }

    /// Moves `guardian/` to a new home, for a guardian alone, with `config` and a copy of the genesis.
    pub fn move_guardian_to(&self, other: &Home, config: &NodeConfig) -> Result<(), ConfigError> {
        other.ensure_unused()?;
        let genesis = files::optional(self.load_genesis())?;
        files::create_dir(&other.path, 0o700)?;
        // Renaming it means that there are never two copies of the record.
        files::rename(&self.guardian_dir(), &other.guardian_dir())?;
        other.save_config(config)?;
        genesis.map_or(Ok(()), |genesis| write_genesis(&other.genesis_path(), &genesis))
    }

    fn ensure_unused(&self) -> Result<(), ConfigError> {
        let parts = [
            self.config_path(),
            self.validator_path(),
            self.identity_path(),
            self.operator_key_path(),
            self.link_key_path(),
            self.execution_key_path(),
            self.guardian_dir(),
            self.db_dir(),
        ];
        match parts.into_iter().find(|path| path.symlink_metadata().is_ok()) {
            Some(path) => Err(ConfigError::AlreadyInitialised { path }),
            None => Ok(()),
        }
    }

    /// Reads `node.toml`. Keys that it leaves out have their defaults.
    pub fn load_config(&self) -> Result<NodeConfig, ConfigError> {
        let path = self.config_path();
        node_toml::parse(&path, &files::read(&path, "check --home, or create a home with `sheaf init`")?)
    }

    /// Writes or replaces `node.toml`.
    pub fn save_config(&self, config: &NodeConfig) -> Result<(), ConfigError> {
        files::replace(&self.config_path(), config.to_toml().as_bytes(), files::PUBLIC)
    }

    /// Reads and validates `genesis.json`.
    pub fn load_genesis(&self) -> Result<Genesis, ConfigError> {
        read_genesis(&self.genesis_path())
    }

    /// Reads the name of this node's validator from `validator.json`, if the home has that file.
    pub fn own_name(&self) -> Result<Option<String>, ConfigError> {
        Ok(files::optional(crate::read_validator(&self.validator_path()))?.map(|validator| validator.name))
    }
}
