//! The TLS verifier: the other end must present an Ed25519 key and sign the handshake with it.

use rustls::{
    DigitallySignedStruct, DistinguishedName, Error, PeerIncompatible, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};

use crate::{PeerKey, tls::parse_key};

#[derive(Debug)]
pub(crate) struct KeyVerifier {
    /// The key that was dialled. A listener takes any, and leaves admission to the roster.
    pub expected: Option<PeerKey>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl KeyVerifier {
    /// QUIC carries the error's text to the other end, so it is worded for both logs.
    fn check(&self, presented: &CertificateDer<'_>) -> Result<(), Error> {
        match parse_key(presented) {
            Some(key) if self.expected.is_none_or(|expected| expected == key) => Ok(()),
            Some(key) => Err(Error::General(format!(
                "identity key {} is not the one that the dialling node lists for this address",
                hex::encode(key)
            ))),
            None => Err(Error::General("the identity key is not Ed25519".into())),
        }
    }
}

/// The methods that rustls asks for twice, once in each verifier trait.
macro_rules! raw_ed25519_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _message: &[u8],
            _key: &CertificateDer<'_>,
            _signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(PeerIncompatible::Tls13RequiredForQuic.into())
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
        self.check(key)?;
        Ok(ServerCertVerified::assertion())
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
        self.check(key)?;
        Ok(ClientCertVerified::assertion())
    }

    raw_ed25519_signatures!();
}
