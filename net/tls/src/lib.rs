//! Mutual TLS 1.3 with raw Ed25519 public keys (RFC 7250), which needs no certificates, names or clocks.
//!
//! Nodes use it under QUIC, and a node and its guardian use it over TCP.

mod verifier;

use std::sync::Arc;

use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::{ClientConfig, Error, ServerConfig, sign::CertifiedKey, version::TLS13};
use zeroize::Zeroizing;

use self::verifier::KeyVerifier;
pub use self::verifier::Pins;

// An Ed25519 key's DER encodings (RFC 8410) are these fixed prefixes and then its 32 bytes.
const SECRET_KEY_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const PUBLIC_KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// The key with which one end proves itself, and the cipher suites that it offers.
pub struct Identity {
    pub public_key: [u8; 32],
    key: Arc<CertifiedKey>,
    provider: Arc<CryptoProvider>,
}

impl Identity {
    pub fn new(seed: &[u8; 32], provider: CryptoProvider) -> Result<Self, Error> {
        let der = Zeroizing::new([SECRET_KEY_PREFIX, seed].concat());
        let secret = ring::sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(&der[..]))?;
        let public = secret.public_key().map(|der| der.to_vec()).unwrap_or_default();
        let public_key = parse_key(&public)?;
        let key = Arc::new(CertifiedKey::new(vec![public.into()], secret));
        Ok(Self { public_key, key, provider: Arc::new(provider) })
    }

    /// Configures a server. With no `pins` it accepts whoever proves an Ed25519 key.
    pub fn server(&self, pins: Option<Pins>) -> Result<ServerConfig, Error> {
        let mut config = ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(self.verifier(pins))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(self.key.clone())));
        // A resumed session would skip the check of the key.
        config.send_tls13_tickets = 0;
        Ok(config)
    }

    /// Configures a client that connects only to the holder of a pinned key.
    pub fn client(&self, pins: Pins) -> Result<ClientConfig, Error> {
        let mut config = ClientConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier(Some(pins)))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(self.key.clone())));
        config.resumption = Resumption::disabled();
        Ok(config)
    }

    fn verifier(&self, pins: Option<Pins>) -> Arc<KeyVerifier> {
        Arc::new(KeyVerifier { pins, algorithms: self.provider.signature_verification_algorithms })
    }
}

/// Returns the cryptography behind all of Sheaf's TLS, with every cipher suite that it has.
#[allow(deprecated, reason = "it lacks post-quantum key exchange, and saves building a second library")]
pub fn provider() -> CryptoProvider {
    ring::default_provider()
}

/// Reads the Ed25519 key that an end presents in place of a certificate.
pub fn parse_key(der: &[u8]) -> Result<[u8; 32], Error> {
    let key = der.strip_prefix(PUBLIC_KEY_PREFIX).and_then(|key| key.try_into().ok());
    key.ok_or_else(|| Error::General("the key that was presented is not Ed25519".into()))
}
