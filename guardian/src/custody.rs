//! What an operator does with a guardian's keys and record.

use sheaf_config::{ExecutionKey, GuardianMode, Home, LinkAddress, NodeConfig, StoreKind};
use sheaf_files::optional;
use sheaf_keystore::{KeyText, SafetyFile, SecretSource};
use sheaf_safety::{ConsensusState, Request, Response};
use sheaf_types::{Ed25519Key, Signature, SigningKeys, VoteKey};

use crate::link::is_keyless_observer;
use crate::remote::Remote;
use crate::vault::VaultStore;
use crate::{Error, GuardianLink, store};

/// Adds a pair of signing keys, and gives the vote key, its proof of possession and the proposal key. A running
/// guardian finds them when it is next initialised.
pub fn add_keys(home: &Home, config: &NodeConfig) -> Result<(VoteKey, Signature, Ed25519Key), Error> {
    let (passphrase, mut added) = (config.custody.passphrase(home), None);
    store::open(home, config)?.change_keys(&mut |stored: KeyText| {
        let mut keyring = stored.open(&passphrase)?;
        let keys = keyring.generate()?;
        added = Some((keys.vote_key(), keys.proof_of_possession(), keys.proposal_key()));
        let passphrase = stored.is_encrypted()?.then(|| passphrase.require()).transpose()?;
        Ok(keyring.to_text(passphrase.as_ref())?)
    })?;
    added.ok_or_else(|| Error::Setup("no keys were added".into()))
}

/// Encrypts the keys under the configured passphrase. `old` opens them if they have another one now. A store
/// that keeps older versions of them is left with none.
pub fn set_passphrase(home: &Home, config: &NodeConfig, old: Option<&SecretSource>) -> Result<(), Error> {
    let source = config.custody.passphrase(home);
    let passphrase = source.require()?;
    let mut store = store::open(home, config)?;
    store.change_keys(&mut |stored: KeyText| {
        // An attempt that could not destroy the older versions has changed the passphrase already.
        let keyring =
            stored.open(old.unwrap_or(&source)).or_else(|error| stored.open(&source).or(Err(error)))?;
        Ok(keyring.to_text(Some(&passphrase))?)
    })?;
    store.destroy_older_keys()
}

/// Moves the keys and the record from files to the Vault that `[vault]` names, and updates `node.toml`.
pub fn move_to_vault(home: &Home, config: &NodeConfig) -> Result<(), Error> {
    let dir = home.guardian();
    let keys = dir.read_keys()?;
    keys.open(&config.custody.passphrase(home))?;
    // The record stays locked throughout, so that nothing is signed on the copy that is left behind.
    let (file, data) = SafetyFile::open(dir.path())?;
    VaultStore::new(home, &config.vault)?.import(&keys, &data)?;
    let mut moved = config.clone();
    moved.custody.store = StoreKind::Vault;
    home.save_config(&moved)?;
    file.remove()?;
    Ok(dir.remove_keys()?)
}

/// Moves the guardian out of `home` to `guardian_home`, and pins each side's key in the other's `node.toml`.
/// `operator.json` goes with it, as that could give the validator to whoever takes the node's host.
pub fn split(home: &Home, guardian_home: &Home, dial: LinkAddress, listen: LinkAddress) -> Result<(), Error> {
    let mut node = home.load_config()?;
    if node.custody.store != StoreKind::File {
        return Err(Error::Setup(
            "only a guardian that keeps files can be split off; move to Vault afterwards".into(),
        ));
    }
    let _locked = SafetyFile::open(&home.guardian_dir())?;
    let mut guardian = node.clone();
    guardian.guardian = GuardianMode::Process;
    guardian.guardian_link.address = listen;
    guardian.guardian_link.guardian_key = None;
    guardian.guardian_link.node_keys = vec![Ed25519Key::from_seed(&*home.load_link_key()?)];
    guardian.custody.execution_key =
        node.custody.execution_key.public_key(home)?.map_or(ExecutionKey::None, ExecutionKey::Pinned);
    // These were relative to the old home.
    for path in
        [&mut guardian.custody.passphrase_file, &mut guardian.vault.token_file, &mut guardian.vault.ca_file]
    {
        *path = path
            .take()
            .map(|path| home.path().join(path))
            .map(|path| std::path::absolute(&path).unwrap_or(path));
    }
    node.guardian = GuardianMode::Process;
    node.guardian_link.address = dial;
    node.guardian_link.guardian_key = Some(Ed25519Key::from_seed(&*home.guardian().load_link_key()?));
    (node.custody, node.vault) = Default::default();
    home.move_guardian_to(guardian_home, &guardian)?;
    home.save_config(&node)?;
    if home.operator_key_path().exists() {
        sheaf_files::rename(&home.operator_key_path(), &guardian_home.operator_key_path())?;
    }
    Ok(())
}

/// The public halves of whichever of these keys a home holds.
pub struct LinkKeys {
    /// The node's link key belongs in the guardian's `guardian_link.node_keys`.
    pub node: Option<Ed25519Key>,
    /// The guardian's link key belongs in the node's `guardian_link.guardian_key`.
    pub guardian: Option<Ed25519Key>,
    /// The executor's key belongs in the guardian's `custody.execution_key`.
    pub execution: Option<Ed25519Key>,
}

impl LinkKeys {
    pub fn read(home: &Home) -> Result<Self, Error> {
        Ok(Self {
            node: optional(home.load_link_key())?.map(|seed| Ed25519Key::from_seed(&seed)),
            guardian: optional(home.guardian().load_link_key())?.map(|seed| Ed25519Key::from_seed(&seed)),
            execution: home.load_execution_key()?.map(|seed| Ed25519Key::from_seed(&seed)),
        })
    }
}

/// Asks a separate guardian for its state, or else reads the store. The flag is true if the guardian answered.
pub fn read_state(home: &Home, config: &NodeConfig) -> Result<(ConsensusState, bool), Error> {
    if config.guardian == GuardianMode::Process {
        match ask_state(home, config) {
            Ok(state) => return Ok((state, true)),
            Err(error) if !home.guardian_dir().exists() => return Err(error),
            Err(_) => {}
        }
    }
    Ok((ConsensusState::at_rest(&store::open(home, config)?.peek()?), false))
}

fn ask_state(home: &Home, config: &NodeConfig) -> Result<ConsensusState, Error> {
    let answers = Remote::new(home, &config.guardian_link)?.call(&[Request::ConsensusState]);
    match answers.map_err(|error| Error::Setup(error.to_string()))?.pop() {
        Some(Ok(Response::State(state))) => Ok(*state),
        Some(Err(refusal)) => Err(Error::Setup(format!("the guardian refuses: {refusal}"))),
        _ => Err(Error::Setup("the guardian did not report its state".into())),
    }
}

/// Checks what a node needs for its guardian, and disturbs none that is running. Gives the signing keys if they
/// are the node's to read.
pub fn check(home: &Home, config: &NodeConfig) -> Result<Option<Vec<SigningKeys>>, Error> {
    match config.guardian {
        GuardianMode::None => Ok(None),
        GuardianMode::Process => Remote::new(home, &config.guardian_link).map(|_| None),
        GuardianMode::Internal if is_keyless_observer(home)? => Ok(None),
        GuardianMode::Internal => {
            let mut store = store::open(home, config)?;
            let keyring = store.read_keys()?.open(&config.custody.passphrase(home))?;
            store.peek()?;
            config.custody.execution_key.public_key(home)?;
            Ok(Some(keyring.keys().collect()))
        }
    }
}
