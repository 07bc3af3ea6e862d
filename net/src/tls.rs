//! Mutual TLS 1.3 with raw Ed25519 public keys (RFC 7250): no certificates, names or clocks.

use std::sync::Arc;

use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use rustls::{
    client::{AlwaysResolvesClientRawPublicKeys, Resumption},
    crypto::{CryptoProvider, ring},
    pki_types::{CertificateDer, PrivatePkcs8KeyDer},
    server::AlwaysResolvesServerRawPublicKeys,
    sign::CertifiedKey,
    version::TLS13,
};
use zeroize::Zeroizing;

use crate::{NetError, PeerKey, pinning::KeyVerifier};

const ALPN: &[u8] = b"sheaf";

// An Ed25519 key's DER encodings (RFC 8410) are these fixed prefixes and then its 32 bytes.
const SECRET_KEY_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const PUBLIC_KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

pub(crate) struct Identity {
    pub public_key: PeerKey,
    key: Arc<CertifiedKey>,
    provider: Arc<CryptoProvider>,
}

impl Identity {
    pub fn from_seed(seed: &[u8; 32]) -> Result<Self, NetError> {
        let der = Zeroizing::new([SECRET_KEY_PREFIX, seed].concat());
        let secret =
            ring::sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(&der[..])).map_err(NetError::tls)?;
        let public = secret.public_key().map(|der| der.to_vec()).unwrap_or_default();
        let public_key =
            parse_key(&public).ok_or_else(|| NetError::tls("the identity key is not Ed25519"))?;
        let key = Arc::new(CertifiedKey::new(vec![public.into()], secret));

        #[allow(deprecated, reason = "it lacks post-quantum key exchange; peers send only public data")]
        let mut provider = ring::default_provider();
        // AES-128 costs the least for each byte, and is as strong as the keys that it protects.
        provider.cipher_suites = vec![ring::cipher_suite::TLS13_AES_128_GCM_SHA256];
        Ok(Self { public_key, key, provider: Arc::new(provider) })
    }

    pub fn random<const N: usize>(&self) -> Result<[u8; N], NetError> {
        let mut bytes = [0; N];
        self.provider
            .secure_random
            .fill(&mut bytes)
            .map_err(|_| NetError::tls("no randomness is available"))?;
        Ok(bytes)
    }

    /// Accepts whoever proves an Ed25519 key.
    pub fn server(&self) -> Result<QuicServerConfig, NetError> {
        let mut config = rustls::ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&TLS13])
            .map_err(NetError::tls)?
            .with_client_cert_verifier(self.verifier(None))
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(self.key.clone())));
        config.alpn_protocols = vec![ALPN.to_vec()];
        // A resumed session would skip the check of the key.
        config.send_tls13_tickets = 0;
        config.try_into().map_err(NetError::tls)
    }

    /// Connects to the holder of `key` and nobody else.
    pub fn client(&self, key: PeerKey) -> Result<QuicClientConfig, NetError> {
        let mut config = rustls::ClientConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&TLS13])
            .map_err(NetError::tls)?
            .dangerous()
            .with_custom_certificate_verifier(self.verifier(Some(key)))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(self.key.clone())));
        config.alpn_protocols = vec![ALPN.to_vec()];
        config.resumption = Resumption::disabled();
        config.try_into().map_err(NetError::tls)
    }

    fn verifier(&self, expected: Option<PeerKey>) -> Arc<KeyVerifier> {
        Arc::new(KeyVerifier { expected, algorithms: self.provider.signature_verification_algorithms })
    }
}

/// The key that the other end proved it holds.
pub(crate) fn authenticated_key(connection: &quinn::Connection) -> Option<PeerKey> {
    let chain = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    parse_key(chain.first()?)
}

pub(crate) fn parse_key(der: &[u8]) -> Option<PeerKey> {
    der.strip_prefix(PUBLIC_KEY_PREFIX)?.try_into().ok()
}
