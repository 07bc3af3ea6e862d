//! Reads and check-and-set writes in a KV version 2 engine.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sheaf_config::{Home, VaultConfig};
use zeroize::Zeroizing;

use super::client::{Client, complaint};
use crate::Error;

pub(super) struct Kv {
    pub client: Client,
    mount: String,
    path: String,
}

pub(super) struct Versioned<T> {
    /// The version is zero if the secret never existed.
    pub version: u64,
    /// There is no value if the secret does not exist, or is deleted.
    pub value: Option<T>,
}

#[derive(Deserialize)]
struct Envelope<T> {
    data: T,
}

#[derive(Deserialize)]
struct Stored<T> {
    data: Option<T>,
    metadata: Metadata,
}

#[derive(Deserialize)]
struct Metadata {
    version: u64,
}

impl Kv {
    pub fn new(home: &Home, config: &VaultConfig) -> Result<Self, Error> {
        Ok(Self {
            client: Client::new(home, config)?,
            mount: config.mount.clone(),
            path: config.path.clone(),
        })
    }

    /// Names a secret in a message.
    pub fn place(&self, name: &str) -> String {
        format!("Vault's secret {}/{}/{name}", self.mount, self.path)
    }

    fn route(&self, name: &str) -> String {
        format!("{}/data/{}/{name}", self.mount, self.path)
    }

    pub fn read<T: DeserializeOwned>(&mut self, name: &str) -> Result<Versioned<T>, Error> {
        let reply = self.client.request(&self.route(name), None)?;
        match (reply.status, serde_json::from_slice::<Envelope<Stored<T>>>(&reply.body)) {
            // A deleted version is a 404 that still gives its number.
            (200 | 404, Ok(Envelope { data })) => {
                Ok(Versioned { version: data.metadata.version, value: data.data })
            }
            (404, Err(_)) => Ok(Versioned { version: 0, value: None }),
            _ => Err(self.not_version_2(&complaint(&reply))),
        }
    }

    /// Writes only if the secret is at version `cas`. Gives the new version, or `None` if it is not.
    pub fn write<T: Serialize>(&mut self, name: &str, data: &T, cas: u64) -> Result<Option<u64>, Error> {
        #[derive(Serialize)]
        struct Write<'a, T> {
            options: serde_json::Value,
            data: &'a T,
        }
        // Any keys fit in this, as a buffer that grew would leave a copy of them behind.
        let mut body = Zeroizing::new(Vec::with_capacity(64 << 10));
        serde_json::to_writer(&mut *body, &Write { options: serde_json::json!({ "cas": cas }), data })
            .map_err(|error| Error::Setup(format!("cannot encode {}: {error}", self.place(name))))?;
        let reply = self.client.request(&self.route(name), Some(&body))?;
        match (reply.status, serde_json::from_slice::<Envelope<Metadata>>(&reply.body)) {
            (200, Ok(Envelope { data })) if Some(data.version) == cas.checked_add(1) => {
                Ok(Some(data.version))
            }
            (400, _) if complaint(&reply).contains("check-and-set") => Ok(None),
            // Version 1 takes the same write, ignores `cas`, and reports no version.
            _ => Err(self.not_version_2(&complaint(&reply))),
        }
    }

    pub fn not_version_2(&self, detail: &str) -> Error {
        self.client.refused(format!(
            "does not answer at {} as a KV version 2 engine with check-and-set ({detail}); check `vault.mount`",
            self.mount
        ))
    }
}
