//! The TLS verifier: the other end must present an Ed25519 key and sign the handshake with it.

use rustls::{
    DigitallySignedStruct, DistinguishedName, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};

use crate::parse_key;

/// The only keys that one end accepts from the other.
#[derive(Debug)]
pub struct Pins {
    pub keys: Vec<[u8; 32]>,
    /// This words the refusal of any other key, for an operator.
    pub refusal: fn([u8; 32]) -> String,
}

#[derive(Debug)]
pub(crate) struct KeyVerifier {
    /// Without pins, any Ed25519 key is accepted.
    pub pins: Option<Pins>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl KeyVerifier {
    fn check(&self, presented: &CertificateDer<'_>) -> Result<(), Error> {
        let key = parse_key(presented)?;
        match &self.pins {
            Some(Pins { keys, refusal }) if !keys.contains(&key) => Err(Error::General(refusal(key))),
            _ => Ok(()),
        }
    }
}

/// Writes the methods that rustls asks for twice, once in each verifier trait.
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
            verify_tls13_signature_with_raw_key(message, &key.as_ref().into(), signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for KeyVerifier {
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

impl ClientCertVerifier for KeyVerifier {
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
