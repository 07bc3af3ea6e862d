//! A guardian on its store: what runs inside a node, and what a server serves.

use std::collections::HashSet;
use std::sync::Arc;

use sheaf_config::{Home, NodeConfig};
use sheaf_keystore::SecretSource;
use sheaf_safety::{Guardian, Request, SafetyData, SafetyStore};
use sheaf_types::{CachedVerifier, Digest, Ed25519Key};

use crate::store::{self, Store};
use crate::{Answers, Error, GuardianLink, LinkError};

pub(crate) struct Service {
    store: Box<dyn Store>,
    passphrase: SecretSource,
    execution_key: Option<Ed25519Key>,
    verifier: CachedVerifier,
    /// Nothing runs until the store first answers.
    running: Option<Running>,
    /// After a failed sync a later one may succeed and prove nothing, so the failure is for good.
    failure: Option<LinkError>,
}

struct Running {
    guardian: Guardian,
    /// This digest of the stored keys spares decrypting them again, which would hold up every epoch change.
    keys_read: Option<Digest>,
    keys_held: HashSet<Ed25519Key>,
}

impl Service {
    pub fn open(home: &Home, config: &NodeConfig, verifier: CachedVerifier) -> Result<Self, Error> {
        let mut service = Self {
            store: store::open(home, config)?,
            passphrase: config.custody.passphrase(home),
            execution_key: config.custody.execution_key.public_key(home)?,
            verifier,
            running: None,
            failure: None,
        };
        match service.start() {
            Ok(running) => service.running = Some(running),
            Err(away @ Error::VaultAway { .. }) => {
                tracing::warn!("{away}; nothing is signed until it is back")
            }
            Err(error) => return Err(error),
        }
        Ok(service)
    }

    fn start(&mut self) -> Result<Running, Error> {
        // The keys are read first, as a home without keys should not be told to recover its record.
        self.store.read_keys()?;
        let data = self.store.claim()?;
        let guardian = Guardian::new(Vec::new(), Arc::new(self.verifier.clone()), self.execution_key, data);
        let mut running = Running { guardian, keys_read: None, keys_held: HashSet::new() };
        running.read_keys(self.store.as_mut(), &self.passphrase).map(|()| running)
    }

    fn answer(&mut self, requests: &[Request]) -> Result<Answers, Error> {
        let running = self.running.take().map_or_else(|| self.start(), Ok)?;
        let running = self.running.insert(running);
        if requests.iter().any(|request| matches!(request, Request::Initialize { .. })) {
            match running.read_keys(self.store.as_mut(), &self.passphrase) {
                Err(error) if error.is_passing() => return Err(error),
                Err(error) => tracing::warn!("{error}; going on with the keys already loaded"),
                Ok(()) => {}
            }
        }
        let held: Vec<_> = requests.iter().map(|request| running.guardian.handle(request.clone())).collect();
        let mut saver = Saver { store: self.store.as_mut(), failure: None };
        let release = |held: Result<_, _>| {
            let answer = held.and_then(|held| running.guardian.release(held, &mut saver));
            saver.failure.take().map_or(Ok(answer), Err)
        };
        let answers = held.into_iter().map(release).collect::<Result<_, _>>()?;
        // This comes after the save, and covers a repeated signature too, which needs none.
        self.store.verify().map(|()| answers)
    }

    /// Checks the store between calls, so that damage is found even while no node is asking.
    pub fn verify_store(&mut self) -> Result<(), LinkError> {
        if self.failure.is_none() && self.running.is_some() {
            self.failure = self.store.verify().err().map(LinkError::from);
        }
        self.failure.clone().map_or(Ok(()), Err)
    }
}

impl GuardianLink for Service {
    fn call(&mut self, requests: &[Request]) -> Result<Answers, LinkError> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let outcome = self.answer(requests).map_err(LinkError::from);
        self.failure = outcome.as_ref().err().filter(|error| error.is_fatal()).cloned();
        outcome
    }
}

impl Running {
    fn read_keys(&mut self, store: &mut dyn Store, passphrase: &SecretSource) -> Result<(), Error> {
        let stored = store.read_keys()?;
        let digest = Some(Digest::of_bytes("sheaf/stored-keys", stored.text.as_bytes()));
        if self.keys_read != digest {
            let keyring = stored.open(passphrase)?;
            for keys in keyring.keys().filter(|keys| self.keys_held.insert(keys.proposal_key())) {
                self.guardian.add_keys(Box::new(keys));
            }
            self.keys_read = digest;
            if keyring.keys().count() < self.keys_held.len() {
                return Err(Error::Setup(store::older_keys(&stored.place)));
            }
        }
        Ok(())
    }
}

/// Keeps the store's own error, which tells whether it may pass.
struct Saver<'a> {
    store: &'a mut dyn Store,
    failure: Option<Error>,
}

impl SafetyStore for Saver<'_> {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        self.store.save(data).map_err(|error| self.failure.insert(error).to_string())
    }
}
