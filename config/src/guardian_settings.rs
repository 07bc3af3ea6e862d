//! The keys of `node.toml` that concern the guardian.

use std::{net::IpAddr, path::PathBuf};

use serde_json::Value;
use sheaf_types::Ed25519Key;

use crate::{
    ExecutionKey, StoreKind,
    settings::Setting,
    values::{
        is_host_and_port, parse_choice, parse_interval, parse_list, parse_optional, show_choice,
        show_interval, show_list, show_optional,
    },
};

const STORES: &[(&str, StoreKind)] = &[("file", StoreKind::File), ("vault", StoreKind::Vault)];
const EXECUTION_KEYS: &[(&str, ExecutionKey)] =
    &[("none", ExecutionKey::None), ("local", ExecutionKey::Local)];

pub(crate) const GUARDIAN_SETTINGS: &[Setting] = &[
    Setting {
        key: "guardian_link.address",
        comment: "What a separate guardian listens on and its node dials: \"unix:PATH\", or \"HOST:PORT\" for TLS.",
        get: |config| config.guardian_link.address.to_string().into(),
        set: |config, text| text.parse().map(|address| config.guardian_link.address = address),
    },
    Setting {
        key: "guardian_link.guardian_key",
        comment: "For the node, over TLS: its guardian's link key. `sheaf guardian split` fills it in.",
        get: |config| show_optional(config.guardian_link.guardian_key),
        set: |config, text| {
            parse_optional(text, parse_key).map(|key| config.guardian_link.guardian_key = key)
        },
    },
    Setting {
        key: "guardian_link.node_keys",
        comment: "For the guardian, over TLS: the link keys of the nodes that may use it.",
        get: |config| show_list(&config.guardian_link.node_keys),
        set: |config, text| parse_list(text, parse_key).map(|keys| config.guardian_link.node_keys = keys),
    },
    Setting {
        key: "guardian_link.timeout",
        comment: "How long the node waits for its guardian before it dials again.",
        get: |config| show_interval(config.guardian_link.timeout),
        set: |config, text| parse_interval(text).map(|timeout| config.guardian_link.timeout = timeout),
    },
    Setting {
        key: "custody.store",
        comment: "Where the guardian keeps its keys and record: \"file\" or \"vault\" (`sheaf guardian move-to-vault`).",
        get: |config| show_choice(config.custody.store, STORES),
        set: |config, text| parse_choice(text, STORES).map(|store| config.custody.store = store),
    },
    Setting {
        key: "custody.passphrase_file",
        comment: "Holds the passphrase of encrypted keys. If empty, SHEAF_GUARDIAN_PASSPHRASE is read.",
        get: |config| show_path(&config.custody.passphrase_file),
        set: |config, text| parse_path(text).map(|path| config.custody.passphrase_file = path),
    },
    Setting {
        key: "custody.execution_key",
        comment: "Who must vouch for a checkpoint: \"none\", \"local\" (this home's execution.json) or a public key.",
        get: |config| match config.custody.execution_key {
            ExecutionKey::Pinned(key) => key.to_string().into(),
            other => show_choice(other, EXECUTION_KEYS),
        },
        set: |config, text| parse_execution_key(text).map(|key| config.custody.execution_key = key),
    },
    Setting {
        key: "vault.url",
        comment: "Such as \"https://vault.example.org:8200\". Plain http is only for loopback.",
        get: |config| show_optional(config.vault.url.as_ref()),
        set: |config, text| parse_optional(text, parse_vault_url).map(|url| config.vault.url = url),
    },
    Setting {
        key: "vault.namespace",
        comment: "The namespace, if the server has them.",
        get: |config| show_optional(config.vault.namespace.as_ref()),
        set: |config, text| parse_optional(text, parse_vault_path).map(|name| config.vault.namespace = name),
    },
    Setting {
        key: "vault.mount",
        comment: "Where a KV version 2 engine is mounted.",
        get: |config| config.vault.mount.as_str().into(),
        set: |config, text| parse_vault_path(text).map(|mount| config.vault.mount = mount),
    },
    Setting {
        key: "vault.path",
        comment: "This validator's own path in that engine.",
        get: |config| config.vault.path.as_str().into(),
        set: |config, text| parse_vault_path(text).map(|path| config.vault.path = path),
    },
    Setting {
        key: "vault.token_file",
        comment: "Holds the token. If empty, VAULT_TOKEN is read.",
        get: |config| show_path(&config.vault.token_file),
        set: |config, text| parse_path(text).map(|path| config.vault.token_file = path),
    },
    Setting {
        key: "vault.ca_file",
        comment: "The PEM certificates that vouch for Vault. If empty, Mozilla's roots do.",
        get: |config| show_path(&config.vault.ca_file),
        set: |config, text| parse_path(text).map(|path| config.vault.ca_file = path),
    },
    Setting {
        key: "vault.lease",
        comment: "How long this guardian may be silent before another can take its record over.",
        get: |config| show_interval(config.vault.lease),
        set: |config, text| parse_interval(text).map(|lease| config.vault.lease = lease),
    },
];

fn parse_key(text: &str) -> Result<Ed25519Key, String> {
    text.parse().map_err(|_| "expected a public key as 64 hex digits".into())
}

fn parse_execution_key(text: &str) -> Result<ExecutionKey, String> {
    let key = parse_choice(text, EXECUTION_KEYS).or_else(|_| parse_key(text).map(ExecutionKey::Pinned));
    key.map_err(|_| "expected `none`, `local` or a public key as 64 hex digits".into())
}

fn parse_path(text: &str) -> Result<Option<PathBuf>, String> {
    parse_optional(text, |text| Ok(text.into()))
}

fn show_path(path: &Option<PathBuf>) -> Value {
    show_optional(path.as_ref().map(|path| path.display()))
}

/// The signing keys travel over this connection.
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
