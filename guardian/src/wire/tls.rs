//! TLS 1.3 in which each end proves a pinned Ed25519 key (RFC 7250): no certificates, names or clocks.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, ring, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme};
use sheaf_types::Ed25519Key;
use zeroize::Zeroizing;

// An Ed25519 key's DER encodings (RFC 8410) are these fixed prefixes and then its 32 bytes.
const SECRET_KEY_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const PUBLIC_KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

#[allow(deprecated, reason = "it lacks post-quantum key exchange, and saves building a second library")]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

pub(crate) fn server(seed: &[u8; 32], nodes: &[Ed25519Key]) -> Result<Arc<ServerConfig>, Error> {
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .with_client_cert_verifier(Arc::new(Pins {
            keys: nodes.to_vec(),
            setting: "guardian_link.node_keys",
        }))
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(own_key(seed)?)));
    // A resumed session would skip the check of the key.
    config.send_tls13_tickets = 0;
    Ok(Arc::new(config))
}

pub(crate) fn client(seed: &[u8; 32], guardian: Ed25519Key) -> Result<Arc<ClientConfig>, Error> {
    let mut config = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pins {
            keys: vec![guardian],
            setting: "guardian_link.guardian_key",
        }))
        .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(own_key(seed)?)));
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config))
}

fn own_key(seed: &[u8; 32]) -> Result<Arc<CertifiedKey>, Error> {
    let der = Zeroizing::new([SECRET_KEY_PREFIX, seed].concat());
    let secret = ring::sign::any_eddsa_type(&PrivatePkcs8KeyDer::from(&der[..]))?;
    let public = [PUBLIC_KEY_PREFIX, &Ed25519Key::from_seed(seed).0].concat();
    Ok(Arc::new(CertifiedKey::new(vec![public.into()], secret)))
}

#[derive(Debug)]
struct Pins {
    keys: Vec<Ed25519Key>,
    setting: &'static str,
}

impl Pins {
    fn check(&self, presented: &CertificateDer<'_>) -> Result<(), Error> {
        match presented.strip_prefix(PUBLIC_KEY_PREFIX).and_then(|key| key.try_into().ok()).map(Ed25519Key) {
            Some(key) if self.keys.contains(&key) => Ok(()),
            Some(key) => Err(Error::General(format!("its link key {key} is not in `{}`", self.setting))),
            None => Err(Error::General("its link key is not Ed25519".into())),
        }
    }
}

/// The methods that rustls asks for in both verifier traits.
macro_rules! raw_ed25519_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _message: &[u8],
            _key: &CertificateDer<'_>,
            _signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("TLS 1.3 is required".into()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let algorithms = provider().signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(message, &key.as_ref().into(), signature, &algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pins {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(key).map(|()| ServerCertVerified::assertion())
    }

    raw_ed25519_signatures!();
}

impl ClientCertVerifier for Pins {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(key).map(|()| ClientCertVerified::assertion())
    }

    raw_ed25519_signatures!();
}
