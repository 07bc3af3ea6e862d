//! Reads and check-and-set writes in a KV version 2 engine.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sheaf_config::{Home, VaultConfig};
use zeroize::Zeroizing;

use super::client::{Client, complaint};
use crate::Error;

pub(super) struct Kv {
    pub client: Client,
    pub mount: String,
    path: String,
}

pub(super) struct Versioned<T> {
    /// The version is zero if the secret never existed.
    pub version: u64,
    /// There is no value if the secret does not exist, or is deleted.
    pub value: Option<T>,
    /// Vault is going to delete this version.
    pub expires: bool,
}

#[derive(Deserialize)]
struct Envelope<T> {
    data: T,
}

#[derive(Deserialize)]
pub(super) struct Stored<T> {
    data: Option<T>,
    pub metadata: Metadata,
}

#[derive(Deserialize)]
pub(super) struct Metadata {
    version: u64,
    /// When the version was deleted, or will be under `delete_version_after`. It is empty if neither.
    deletion_time: Option<String>,
    #[serde(default)]
    pub destroyed: bool,
}

impl Metadata {
    pub fn expires(&self) -> bool {
        self.deletion_time.as_ref().is_some_and(|time| !time.is_empty())
    }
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

    /// Names a secret as the `vault kv` commands do.
    pub fn arguments(&self, name: &str) -> String {
        format!("-mount={} {}/{name}", self.mount, self.path)
    }

    pub fn route(&self, operation: &str, name: &str) -> String {
        format!("{}/{operation}/{}/{name}", self.mount, self.path)
    }

    pub fn read<T: DeserializeOwned>(&mut self, name: &str) -> Result<Versioned<T>, Error> {
        Ok(match self.fetch(&self.route("data", name))? {
            Some(Stored { data, metadata }) => Versioned {
                version: metadata.version,
                expires: data.is_some() && metadata.expires(),
                value: data,
            },
            None => Versioned { version: 0, value: None, expires: false },
        })
    }

    pub fn fetch<T: DeserializeOwned>(&mut self, route: &str) -> Result<Option<Stored<T>>, Error> {
        let reply = self.client.request(route, None)?;
        match (reply.status, serde_json::from_slice::<Envelope<Stored<T>>>(&reply.body)) {
            // A deleted version is a 404 that still gives its number.
            (200 | 404, Ok(Envelope { data })) => Ok(Some(data)),
            (404, Err(_)) => Ok(None),
            _ => Err(self.not_version_2(&complaint(&reply))),
        }
    }

    /// Writes only if the secret is at version `cas`. Gives the new version, or `None` if it is not. A version that
    /// Vault is going to delete is an error, although it has been written.
    pub fn write<T: Serialize>(&mut self, name: &str, data: &T, cas: u64) -> Result<Option<u64>, Error> {
        match self.write_unchecked(name, data, cas)? {
            Some(written) if written.expires() => Err(self.expiring(name, written.version)),
            written => Ok(written.map(|written| written.version)),
        }
    }

    pub fn write_unchecked<T: Serialize>(
        &mut self,
        name: &str,
        data: &T,
        cas: u64,
    ) -> Result<Option<Metadata>, Error> {
        #[derive(Serialize)]
        struct Write<'a, T> {
            options: serde_json::Value,
            data: &'a T,
        }
        // Any keys fit in this, as a buffer that grew would leave a copy of them behind.
        let mut body = Zeroizing::new(Vec::with_capacity(64 << 10));
        serde_json::to_writer(&mut *body, &Write { options: serde_json::json!({ "cas": cas }), data })
            .map_err(|error| Error::Setup(format!("cannot encode {}: {error}", self.place(name))))?;
        let reply = self.client.request(&self.route("data", name), Some(&body))?;
        match (reply.status, serde_json::from_slice::<Envelope<Metadata>>(&reply.body)) {
            (200, Ok(Envelope { data })) if Some(data.version) == cas.checked_add(1) => Ok(Some(data)),
            (400, _) if complaint(&reply).contains("check-and-set") => Ok(None),
            // Version 1 takes the same write, ignores `cas`, and reports no version.
            _ => Err(self.not_version_2(&complaint(&reply))),
        }
    }

    pub fn expiring(&self, name: &str, version: u64) -> Error {
        self.client.refused(format!(
            "is going to delete the secret {}/{}/{name}; set `delete_version_after` to 0s on the mount and on that \
             secret, and then run `vault kv undelete -versions={version} {}`",
            self.mount,
            self.path,
            self.arguments(name)
        ))
    }

    pub fn not_version_2(&self, detail: &str) -> Error {
        self.client.refused(format!(
            "does not answer at {} as a KV version 2 engine with check-and-set ({detail}); check `vault.mount`",
            self.mount
        ))
    }
}
