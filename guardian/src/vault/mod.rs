//! The store in HashiCorp Vault. Vault cannot sign with BLS keys, so it hands them to the guardian.

mod client;
mod kv;
mod record;
mod versions;

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sheaf_config::{ConfigError, Home, VaultConfig};
use sheaf_keystore::KeyText;
use sheaf_safety::SafetyData;
use zeroize::Zeroizing;

use self::kv::{Kv, Versioned};
use self::record::Record;
use crate::Error;
use crate::store::{Change, Store};

const KEYS: &str = "keys";
const LONGEST_TICK: Duration = Duration::from_millis(250);

pub(crate) struct VaultStore {
    record: Arc<Mutex<Record>>,
    /// This thread renews the lease and the token, and ends when the sender is dropped.
    keeper: Option<(Sender<()>, JoinHandle<()>)>,
    tick: Duration,
}

/// The text of `keys.json`. It is in hex because a parser copies a string with escapes to where it is never wiped.
#[derive(Serialize, Deserialize)]
struct Keys {
    keys_hex: Option<String>,
}

impl Keys {
    fn new(keys: &KeyText) -> Self {
        let mut digits = Zeroizing::new(vec![0; 2 * keys.text.len()]);
        let encoded = hex::encode_to_slice(keys.text.as_bytes(), &mut digits);
        Self { keys_hex: encoded.ok().and_then(|()| str::from_utf8(&digits).ok()).map(str::to_owned) }
    }

    fn text(&self) -> Option<Zeroizing<String>> {
        let digits = self.keys_hex.as_ref()?;
        let mut bytes = Zeroizing::new(vec![0; digits.len() / 2]);
        hex::decode_to_slice(digits, &mut bytes).ok()?;
        Some(Zeroizing::new(str::from_utf8(&bytes).ok()?.to_owned()))
    }
}

impl Drop for Keys {
    fn drop(&mut self) {
        zeroize::Zeroize::zeroize(&mut self.keys_hex);
    }
}

impl VaultStore {
    pub fn new(home: &Home, config: &VaultConfig) -> Result<Self, Error> {
        let record = Record::new(Kv::new(home, config)?, config.lease)?;
        Ok(Self {
            record: Arc::new(Mutex::new(record)),
            keeper: None,
            tick: LONGEST_TICK.min(config.lease / 8),
        })
    }

    /// Fills an unused path. The record goes first: it shows whether the engine is fit to hold the keys.
    pub fn import(&mut self, keys: &KeyText, data: &SafetyData) -> Result<(), Error> {
        let mut record = self.record.lock();
        let stored: Versioned<Keys> = record.kv.read(KEYS)?;
        if stored.value.is_some_and(|stored| stored.text().as_ref() != Some(&keys.text)) {
            return Err(occupied(record.kv.place(KEYS)));
        }
        record.import(data)?;
        record.kv.write(KEYS, &Keys::new(keys), stored.version)?;
        // The caller is about to delete the only other copy.
        match read_keys(&mut record.kv)?.1.text == keys.text {
            true => Ok(()),
            false => Err(occupied(record.kv.place(KEYS))),
        }
    }

    fn start_keeper(&mut self) -> Result<(), Error> {
        let (record, tick, (stop, stopped)) = (self.record.clone(), self.tick, mpsc::channel());
        let keep = move || {
            let mut was_failing = false;
            while stopped.recv_timeout(tick) == Err(RecvTimeoutError::Timeout) {
                let mut record = record.lock();
                record.kv.client.renew_if_due();
                let outcome = record.keep_alive();
                if let (Err(error), false) = (&outcome, was_failing) {
                    tracing::warn!("{error}");
                }
                was_failing = outcome.is_err();
            }
        };
        let thread = thread::Builder::new().name("vault".into()).spawn(keep);
        self.keeper =
            Some((stop, thread.map_err(|error| Error::Setup(format!("cannot start a thread: {error}")))?));
        Ok(())
    }
}

impl Store for VaultStore {
    fn read_keys(&mut self) -> Result<KeyText, Error> {
        Ok(read_keys(&mut self.record.lock().kv)?.1)
    }

    fn change_keys(&mut self, change: Change<'_, KeyText, KeyText>) -> Result<(), Error> {
        let kv = &mut self.record.lock().kv;
        let (version, keys) = read_keys(kv)?;
        kv.refuse_expiring_mount()?;
        let written = kv.write(KEYS, &Keys::new(&change(keys)?), version)?;
        written
            .map(drop)
            .ok_or_else(|| Error::Setup(format!("{} changed meanwhile; try again", kv.place(KEYS))))
    }

    fn destroy_older_keys(&mut self) -> Result<(), Error> {
        let kv = &mut self.record.lock().kv;
        let (version, keys) = read_keys(kv)?;
        kv.destroy_before(KEYS, version, &Keys::new(&keys))
    }

    fn claim(&mut self) -> Result<SafetyData, Error> {
        let data = self.record.lock().claim()?;
        self.start_keeper().map(|()| data)
    }

    fn save(&mut self, data: &SafetyData) -> Result<(), Error> {
        self.record.lock().save(data)
    }

    fn peek(&mut self) -> Result<SafetyData, Error> {
        self.record.lock().peek()
    }

    fn rebuild(&mut self, rebuild: Change<'_, Option<SafetyData>, SafetyData>) -> Result<SafetyData, Error> {
        self.record.lock().rebuild(rebuild)
    }
}

impl Drop for VaultStore {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.keeper.take() {
            drop(stop);
            let _ = thread.join();
        }
        self.record.lock().release();
    }
}

fn read_keys(kv: &mut Kv) -> Result<(u64, KeyText), Error> {
    let (stored, place) = (kv.read::<Keys>(KEYS)?, kv.place(KEYS));
    if stored.expires {
        return Err(kv.expiring(KEYS, stored.version));
    }
    let problem = match stored.value.map(|keys| keys.text()) {
        Some(Some(text)) => return Ok((stored.version, KeyText { text, place })),
        Some(None) => "they are damaged; restore them from a backup",
        None => {
            "it does not exist; check `vault.mount` and `vault.path`, or run `sheaf guardian move-to-vault`"
        }
    };
    Err(ConfigError::Keys { place, problem: problem.into() }.into())
}

fn occupied(place: String) -> Error {
    Error::Setup(format!(
        "{place} holds something else, and is never overwritten; choose another `vault.path`"
    ))
}
