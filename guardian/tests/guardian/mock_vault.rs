//! The parts of Vault's documented API that the guardian uses, with faults to order.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use serde_json::{Value, json};

use crate::stub::{self, Call};

const KEYS: &str = "sheaf/guardian/keys";

pub struct MockVault {
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub struct State {
    pub token: String,
    pub namespace: Option<String>,
    pub renewals: usize,
    /// By path: the version, and the data unless that version is deleted.
    pub secrets: HashMap<String, (u64, Option<Value>)>,
    pub is_sealed: bool,
    pub is_unreachable: bool,
    pub ignores_cas: bool,
    /// Writes take effect, and their answers never arrive.
    pub loses_answers: bool,
    pub stale_writes: usize,
    /// The earlier versions of the keys. One that was destroyed has no data.
    pub older_keys: BTreeMap<u64, Option<Value>>,
    pub max_versions: usize,
    pub allows_destroying: bool,
    /// What is written to a path that ends like this gets a deletion time.
    pub expiring: Option<&'static str>,
}

impl MockVault {
    pub fn start() -> Self {
        let state =
            Arc::new(Mutex::new(State { token: "first-token".into(), max_versions: 10, ..State::default() }));
        let served = state.clone();
        Self { url: stub::serve(move |call| served.lock().answer(&call)), state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }
}

impl State {
    fn answer(&mut self, call: &Call) -> Option<(u16, Value)> {
        let error = |status, message| Some((status, json!({ "errors": [message] })));
        if self.is_unreachable {
            return None;
        }
        if self.is_sealed {
            return error(503, "Vault is sealed");
        }
        if call.headers.get("x-vault-token") != Some(&self.token)
            || call.headers.get("x-vault-namespace") != self.namespace.as_ref()
        {
            return error(403, "permission denied");
        }
        match (call.method.as_str(), call.path.as_str(), call.path.strip_prefix("/v1/secret/data/")) {
            ("GET", "/v1/auth/token/lookup-self", _) => {
                Some((200, json!({ "data": { "ttl": 1, "renewable": true } })))
            }
            ("POST", "/v1/auth/token/renew-self", _) => {
                self.renewals += 1;
                Some((200, json!({ "auth": { "lease_duration": 1, "renewable": true } })))
            }
            ("POST", "/v1/secret/destroy/sheaf/guardian/keys", _) if self.allows_destroying => {
                let versions = call.body["versions"].as_array()?.iter().filter_map(Value::as_u64);
                self.older_keys.extend(versions.map(|version| (version, None)));
                Some((200, json!({})))
            }
            ("POST", "/v1/secret/destroy/sheaf/guardian/keys", _) => error(403, "permission denied"),
            ("GET", _, Some(path)) if path.contains("?version=") => {
                let version: u64 = path.rsplit_once('=')?.1.parse().ok()?;
                let Some(data) = self.older_keys.get(&version) else { return error(404, "") };
                let metadata = json!({ "version": version, "destroyed": data.is_none() });
                let status = if data.is_some() { 200 } else { 404 };
                Some((status, json!({ "data": { "data": data, "metadata": metadata } })))
            }
            ("GET", _, Some(path)) => Some(match self.secrets.get(path) {
                None => (404, json!({ "errors": [] })),
                Some((version, data)) => (
                    if data.is_some() { 200 } else { 404 },
                    json!({ "data": { "data": data, "metadata": { "version": version } } }),
                ),
            }),
            ("POST", _, Some(path)) => {
                let current = self.secrets.get(path).map_or(0, |(version, _)| *version);
                let cas = &call.body["options"]["cas"];
                if !cas.is_null() && *cas != current && !self.ignores_cas {
                    self.stale_writes += 1;
                    return error(400, "check-and-set parameter did not match the current version");
                }
                let before = self.secrets.insert(path.into(), (current + 1, Some(call.body["data"].clone())));
                self.older_keys.extend(before.filter(|_| path == KEYS));
                while self.older_keys.len() >= self.max_versions {
                    self.older_keys.pop_first();
                }
                let expires = self.expiring.is_some_and(|end| path.ends_with(end));
                let deletion_time = if expires { "2100-01-01T00:00:00Z" } else { "" };
                (!self.loses_answers).then(|| {
                    (200, json!({ "data": { "version": current + 1, "deletion_time": deletion_time } }))
                })
            }
            _ => error(404, "no handler for route"),
        }
    }
}
