//! Fits `sheaf-tls` to QUIC between nodes.

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::{crypto::ring::cipher_suite::TLS13_AES_128_GCM_SHA256, pki_types::CertificateDer};
use sheaf_tls::{Identity, Pins, parse_key, provider};

use crate::{NetError, PeerKey};

const ALPN: &[u8] = b"sheaf";

pub(crate) fn identity(seed: &[u8; 32]) -> Result<Identity, NetError> {
    let mut provider = provider();
    // AES-128 costs the least for each byte, and is as strong as the keys that it protects.
    provider.cipher_suites = vec![TLS13_AES_128_GCM_SHA256];
    Identity::new(seed, provider).map_err(NetError::tls)
}

/// Accepts whoever proves an Ed25519 key, and leaves admission to the roster.
pub(crate) fn server(identity: &Identity) -> Result<QuicServerConfig, NetError> {
    let mut config = identity.server(None).map_err(NetError::tls)?;
    config.alpn_protocols = vec![ALPN.to_vec()];
    config.try_into().map_err(NetError::tls)
}

/// Connects to the holder of `key` and nobody else.
pub(crate) fn client(identity: &Identity, key: PeerKey) -> Result<QuicClientConfig, NetError> {
    // QUIC carries this text to the other end, so it is worded for both logs.
    let refusal = |key: PeerKey| {
        let key = hex::encode(key);
        format!("identity key {key} is not the one that the dialling node lists for this address")
    };
    let mut config = identity.client(Pins { keys: vec![key], refusal }).map_err(NetError::tls)?;
    config.alpn_protocols = vec![ALPN.to_vec()];
    config.try_into().map_err(NetError::tls)
}

/// Returns the key that the other end proved it holds.
pub(crate) fn authenticated_key(connection: &quinn::Connection) -> Option<PeerKey> {
    let chain = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    parse_key(chain.first()?).ok()
}
