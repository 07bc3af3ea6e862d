//! The keys of `node.toml` that concern the guardian.

use std::net::IpAddr;

use serde_json::Value;
use sheaf_types::Ed25519Key;

use crate::{
    ExecutionKey, StoreKind,
    settings::{Setting, settings},
    values::{Choice, Interval, List, Optional, OptionalPath, Syntax, Text, is_host_and_port},
};

const STORES: &[(&str, StoreKind)] = &[("file", StoreKind::File), ("vault", StoreKind::Vault)];
const EXECUTION_KEYS: &[(&str, ExecutionKey)] =
    &[("none", ExecutionKey::None), ("local", ExecutionKey::Local)];

pub(crate) const GUARDIAN_SETTINGS: &[Setting] = settings![
    /// What a separate guardian listens on and its node dials: "unix:PATH", or "HOST:PORT" for TLS.
    "guardian_link.address" => guardian_link.address: Text(str::parse),
    /// For the node, over TLS: its guardian's link key. `sheaf guardian split` fills it in.
    "guardian_link.guardian_key" => guardian_link.guardian_key: Optional(parse_key),
    /// For the guardian, over TLS: the link keys of the nodes that may use it.
    "guardian_link.node_keys" => guardian_link.node_keys: List(parse_key),
    /// How long the node waits for its guardian before it dials again.
    "guardian_link.timeout" => guardian_link.timeout: Interval,
    /// Where the guardian keeps its keys and record: "file" or "vault" (`sheaf guardian move-to-vault`).
    "custody.store" => custody.store: Choice(STORES),
    /// Holds the passphrase of encrypted keys. If empty, SHEAF_GUARDIAN_PASSPHRASE is read.
    "custody.passphrase_file" => custody.passphrase_file: OptionalPath,
    /// Who must vouch for a checkpoint: "none", "local" (this home's execution.json) or a public key.
    "custody.execution_key" => custody.execution_key: ExecutionKeySyntax,
    /// Such as "https://vault.example.org:8200". Plain http is only for loopback.
    "vault.url" => vault.url: Optional(parse_vault_url),
    /// The namespace, if the server has them.
    "vault.namespace" => vault.namespace: Optional(parse_vault_path),
    /// Where a KV version 2 engine is mounted.
    "vault.mount" => vault.mount: Text(parse_vault_path),
    /// This validator's own path in that engine.
    "vault.path" => vault.path: Text(parse_vault_path),
    /// Holds the token. If empty, VAULT_TOKEN is read.
    "vault.token_file" => vault.token_file: OptionalPath,
    /// The PEM certificates that vouch for Vault. If empty, Mozilla's roots do.
    "vault.ca_file" => vault.ca_file: OptionalPath,
    /// How long this guardian may be silent before another can take its record over.
    "vault.lease" => vault.lease: Interval,
];

fn parse_key(text: &str) -> Result<Ed25519Key, String> {
    text.parse().map_err(|_| "expected a public key as 64 hex digits".into())
}

struct ExecutionKeySyntax;

impl Syntax<ExecutionKey> for ExecutionKeySyntax {
    fn parse(&self, text: &str) -> Result<ExecutionKey, String> {
        let key = Choice(EXECUTION_KEYS).parse(text).or_else(|_| parse_key(text).map(ExecutionKey::Pinned));
        key.map_err(|_| "expected `none`, `local` or a public key as 64 hex digits".into())
    }

    fn show(&self, key: &ExecutionKey) -> Value {
        match key {
            ExecutionKey::Pinned(key) => key.to_string().into(),
            other => Choice(EXECUTION_KEYS).show(other),
        }
    }
}

/// Refuses plain HTTP to another host, as the signing keys travel over this connection.
fn parse_vault_url(text: &str) -> Result<String, String> {
    let url = text.trim_end_matches('/');
    let (scheme, authority) = url.split_once("://").unwrap_or_default();
    let with_port =
        if is_host_and_port(authority) { authority.to_owned() } else { format!("{authority}:443") };
    let host = with_port.rsplit_once(':').map_or("", |(host, _)| host).trim_matches(['[', ']']);
    let is_loopback = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    match is_host_and_port(&with_port) && (scheme == "https" || scheme == "http" && is_loopback) {
        true => Ok(url.to_owned()),
        false => Err("expected https://HOST:PORT, or http:// with a loopback address".into()),
    }
}

fn parse_vault_path(text: &str) -> Result<String, String> {
    let is_plain = |part: &str| {
        part.starts_with(|first| first != '.')
            && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
    };
    let path = text.trim_matches('/');
    match path.split('/').all(is_plain) {
        true => Ok(path.to_owned()),
        false => {
            Err("expected names of letters, digits, dots, dashes or underscores, with slashes between".into())
        }
    }
}
