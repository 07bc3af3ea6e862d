//! Pins the link keys of a node and its guardian in `sheaf-tls`.

use std::sync::Arc;

use rustls::{ClientConfig, Error, ServerConfig};
use sheaf_tls::{Identity, Pins, provider};
use sheaf_types::Ed25519Key;

pub(crate) fn server(seed: &[u8; 32], nodes: &[Ed25519Key]) -> Result<Arc<ServerConfig>, Error> {
    let refusal = |key| format!("its link key {} is not in `guardian_link.node_keys`", Ed25519Key(key));
    let pins = Pins { keys: nodes.iter().map(|node| node.0).collect(), refusal };
    Identity::new(seed, provider())?.server(Some(pins)).map(Arc::new)
}

pub(crate) fn client(seed: &[u8; 32], guardian: Ed25519Key) -> Result<Arc<ClientConfig>, Error> {
    let refusal = |key| format!("its link key {} is not in `guardian_link.guardian_key`", Ed25519Key(key));
    Identity::new(seed, provider())?.client(Pins { keys: vec![guardian.0], refusal }).map(Arc::new)
}
