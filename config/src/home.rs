use std::path::{Path, PathBuf};

use sheaf_types::{Ed25519Key, Genesis, SigningKeys, Stake, Validator};

use crate::{
    ConfigError, NodeConfig, SafetyFile, files,
    keys::{self, Ed25519File, SigningFile},
    node_toml, read_genesis,
};

/// The directory that holds everything of one node.
#[derive(Clone, Debug)]
pub struct Home {
    path: PathBuf,
}

/// What an operator chooses about a validator; [`Home::init`] adds the keys.
#[derive(Clone, Debug)]
pub struct NewValidator {
    /// What logs, metrics and the API call it.
    pub name: String,
    /// Where peers reach it, as `host:port`.
    pub address: String,
    /// Its voting weight.
    pub stake: Stake,
}

impl Home {
    /// Names a home. Nothing is read or created yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into() }
    }

    /// The directory itself.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// `node.toml`: this node's settings.
    pub fn config_path(&self) -> PathBuf {
        self.path.join("node.toml")
    }

    /// `genesis.json`: the same on every node.
    pub fn genesis_path(&self) -> PathBuf {
        self.path.join("genesis.json")
    }

    /// `validator.json`: the public keys, for whoever builds the genesis.
    pub fn validator_path(&self) -> PathBuf {
        self.path.join("validator.json")
    }

    /// `operator.json`: a secret that the node never reads, and that belongs offline.
    pub fn operator_key_path(&self) -> PathBuf {
        self.path.join("operator.json")
    }

    /// `guardian/`: the signing keys and the record of what they have signed.
    pub fn guardian_dir(&self) -> PathBuf {
        self.path.join("guardian")
    }

    /// `db/`: the database.
    pub fn db_dir(&self) -> PathBuf {
        self.path.join("db")
    }

    fn identity_path(&self) -> PathBuf {
        self.path.join("identity.json")
    }

    fn signing_keys_path(&self) -> PathBuf {
        self.guardian_dir().join("keys.json")
    }

    /// Creates fresh keys, `node.toml` and `validator.json`, and returns the last one's content.
    /// Refuses a directory that holds any part of a home other than a genesis.
    pub fn init(&self, new: &NewValidator, config: &NodeConfig) -> Result<Validator, ConfigError> {
        self.ensure_unused()?;
        let (signing, identity, operator) =
            (SigningFile::generate()?, Ed25519File::generate()?, Ed25519File::generate()?);
        let signing_keys = signing.keys();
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
        files::create_dir(&self.guardian_dir(), 0o700)?;
        keys::create(&self.signing_keys_path(), &signing)?;
        SafetyFile::create(&self.guardian_dir())?;
        keys::create(&self.identity_path(), &identity)?;
        keys::create(&self.operator_key_path(), &operator)?;
        files::create(&self.config_path(), config.to_toml().as_bytes(), files::PUBLIC)?;
        // Last, so that no public key is handed out unless its secret is on disk.
        let path = self.validator_path();
        files::create(&path, &files::to_json(&path, &validator)?, files::PUBLIC)?;
        Ok(validator)
    }

    fn ensure_unused(&self) -> Result<(), ConfigError> {
        let parts = [
            self.config_path(),
            self.validator_path(),
            self.identity_path(),
            self.operator_key_path(),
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
        files::replace(&self.config_path(), config.to_toml().as_bytes())
    }

    /// Reads and validates `genesis.json`.
    pub fn load_genesis(&self) -> Result<Genesis, ConfigError> {
        read_genesis(&self.genesis_path())
    }

    /// The seed of the Ed25519 key that authenticates this node's connections.
    pub fn load_identity(&self) -> Result<[u8; 32], ConfigError> {
        Ok(keys::read::<Ed25519File>(&self.identity_path())?.seed.0)
    }

    /// The guardian's keys.
    pub fn load_signing_keys(&self) -> Result<SigningKeys, ConfigError> {
        Ok(keys::read::<SigningFile>(&self.signing_keys_path())?.keys())
    }

    /// This node's index in `genesis.validators`, found by its identity key. Fails unless the
    /// guardian's keys are that validator's too.
    pub fn find_in_genesis(&self, genesis: &Genesis) -> Result<usize, ConfigError> {
        let key = Ed25519Key::from_seed(&self.load_identity()?);
        let index = genesis.validators.iter().position(|validator| validator.identity_key == key);
        let index = index.ok_or_else(|| ConfigError::NotInGenesis { path: self.genesis_path(), key })?;
        let (listed, held) = (&genesis.validators[index], self.load_signing_keys()?);
        if (listed.vote_key, listed.proposal_key) != (held.vote_key(), held.proposal_key()) {
            let name = &listed.name;
            let problem = format!(
                "these are not the keys that the genesis gives {name}; restore its guardian directory"
            );
            return Err(ConfigError::invalid(&self.signing_keys_path(), None, problem));
        }
        Ok(index)
    }
}
