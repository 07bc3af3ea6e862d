//! The guardian's record in Vault, and the lease that keeps a second guardian from opening it.
//!
//! Safety rests on check-and-set alone: whoever writes last fences every other writer off. The lease only
//! decides who gives way, and compares no clocks. A holder rewrites the record while it lives, and a newcomer
//! takes over once it has watched one version stand for a whole lease.

use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use sheaf_files::key_file::fill_randomly;
use sheaf_safety::SafetyData;

use super::kv::{Kv, Versioned};
use crate::Error;
use crate::store::{Change, unclaimed};

const NAME: &str = "safety";
const LONGEST_LEASE: Duration = Duration::from_secs(3600);
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Record {
    pub kv: Kv,
    /// This name is random, and never used by another run of any guardian.
    holder: String,
    lease: Duration,
    claim: Claim,
}

enum Claim {
    None,
    Held { version: u64, encoded: String, written: Instant },
    Lost,
}

impl Record {
    pub fn new(kv: Kv, lease: Duration) -> Result<Self, Error> {
        let mut holder = [0; 16];
        fill_randomly(&mut holder)?;
        Ok(Self { kv, holder: hex::encode(holder), lease, claim: Claim::None })
    }

    pub fn peek(&mut self) -> Result<SafetyData, Error> {
        let stored = self.kv.read(NAME)?;
        self.decode(&stored)
    }

    pub fn claim(&mut self) -> Result<SafetyData, Error> {
        let stored = self.read_when_free()?;
        let data = self.decode(&stored)?;
        self.take(stored.version, &data).map(|()| data)
    }

    pub fn rebuild(
        &mut self,
        rebuild: Change<'_, Option<SafetyData>, SafetyData>,
    ) -> Result<SafetyData, Error> {
        let stored = self.read_when_free()?;
        let data = rebuild(self.decode(&stored).ok())?;
        self.take(stored.version, &data).map(|()| data)
    }

    /// Claims an unused path for `data`, and makes sure that the server refuses a stale write.
    pub fn import(&mut self, data: &SafetyData) -> Result<(), Error> {
        let stored = self.read_when_free()?;
        // The same record is what an interrupted move leaves.
        if stored.value.is_some() && self.decode(&stored).ok().as_ref() != Some(data) {
            return Err(super::occupied(self.kv.place(NAME)));
        }
        self.take(stored.version, data)?;
        match self.kv.write(NAME, &self.content(&encode(data)), stored.version)? {
            None => Ok(()),
            Some(_) => Err(self.kv.not_version_2("it accepted a stale write")),
        }
    }

    pub fn save(&mut self, data: &SafetyData) -> Result<(), Error> {
        if let Claim::Held { encoded, .. } = &mut self.claim {
            *encoded = encode(data);
        }
        self.rewrite()
    }

    pub fn keep_alive(&mut self) -> Result<(), Error> {
        match self.claim {
            Claim::Held { written, .. } if written.elapsed() >= self.lease / 4 => self.rewrite(),
            _ => Ok(()),
        }
    }

    /// Gives the lease up, to spare the next guardian the wait. If this fails, the lease runs out instead.
    pub fn release(&mut self) {
        if let Claim::Held { version, encoded, .. } = std::mem::replace(&mut self.claim, Claim::None) {
            let _ = self.kv.write(NAME, &json!({ "record": encoded }), version);
        }
    }

    fn read_when_free(&mut self) -> Result<Versioned<Value>, Error> {
        let stored: Versioned<Value> = self.kv.read(NAME)?;
        let held = stored
            .value
            .as_ref()
            .filter(|value| value["holder"].is_string() && value["holder"] != self.holder);
        let Some(held) = held else { return Ok(stored) };
        let lease = held["lease_ms"].as_u64().map_or(self.lease, Duration::from_millis).min(LONGEST_LEASE);
        tracing::info!("{} was not released; waiting {lease:?} to see if it is in use", self.kv.place(NAME));
        let since = Instant::now();
        while since.elapsed() < lease {
            std::thread::sleep(WATCH_INTERVAL);
            let now: Versioned<Value> = self.kv.read(NAME)?;
            if now.version != stored.version {
                let is_held = now.value.as_ref().is_some_and(|value| value["holder"].is_string());
                return if is_held { Err(Error::InUse(self.kv.place(NAME))) } else { Ok(now) };
            }
        }
        Ok(stored)
    }

    fn take(&mut self, version: u64, data: &SafetyData) -> Result<(), Error> {
        self.kv.refuse_expiring_mount()?;
        let encoded = encode(data);
        let version = self.kv.write(NAME, &self.content(&encoded), version)?;
        let version = version.ok_or_else(|| Error::InUse(self.kv.place(NAME)))?;
        self.claim = Claim::Held { version, encoded, written: Instant::now() };
        Ok(())
    }

    fn rewrite(&mut self) -> Result<(), Error> {
        let (expected, content) = match &self.claim {
            Claim::Held { version, encoded, .. } => (*version, self.content(encoded)),
            Claim::None => return Err(unclaimed()),
            Claim::Lost => return Err(Error::TakenOver(self.kv.place(NAME))),
        };
        let new_version = match self.kv.write(NAME, &content, expected)? {
            Some(version) => version,
            None => self.rewrite_after_conflict(&content)?,
        };
        if let Claim::Held { version, written, .. } = &mut self.claim {
            (*version, *written) = (new_version, Instant::now());
        }
        Ok(())
    }

    /// The other writer is this guardian itself if one of its writes landed and the answer was lost.
    fn rewrite_after_conflict(&mut self, content: &Value) -> Result<u64, Error> {
        let stored: Versioned<Value> = self.kv.read(NAME)?;
        if stored.value.is_none_or(|value| value["holder"] != self.holder) {
            self.claim = Claim::Lost;
            return Err(Error::TakenOver(self.kv.place(NAME)));
        }
        let written = self.kv.write(NAME, content, stored.version)?;
        written.ok_or_else(|| self.kv.client.refused("changed the record during a write"))
    }

    fn content(&self, encoded: &str) -> Value {
        json!({ "record": encoded, "holder": self.holder, "lease_ms": self.lease.as_millis() as u64 })
    }

    fn decode(&self, stored: &Versioned<Value>) -> Result<SafetyData, Error> {
        let bad = |problem: &str| Error::Record { place: self.kv.place(NAME), problem: problem.into() };
        let value = stored.value.as_ref().ok_or_else(|| bad("it does not exist"))?;
        let encoded = value["record"].as_str().ok_or_else(|| bad("it lacks the field `record`"))?;
        let bytes = BASE64_STANDARD.decode(encoded).map_err(|_| bad("it is corrupt: it is not base64"))?;
        SafetyData::from_bytes(&bytes).map_err(|error| bad(&error.to_string()))
    }
}

fn encode(data: &SafetyData) -> String {
    BASE64_STANDARD.encode(data.to_bytes())
}
