//! Whom the client trusts to vouch for a node, and what it says when TLS fails.

use std::error::Error as StdError;
use std::io;
use std::sync::{Arc, LazyLock};

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{CertificateError, ClientConfig, RootCertStore};

use crate::Error;

/// The system's store is read once, and only for an `https://` URL.
pub(crate) fn system_roots() -> Arc<RootCertStore> {
    static ROOTS: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(roots)
    });
    ROOTS.clone()
}

pub(crate) fn parse_roots(pem: &[u8]) -> Result<Arc<RootCertStore>, Error> {
    let invalid = |reason: String| Error::InvalidCredential { reason };
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(pem) {
        let certificate = certificate.map_err(|_| invalid("the certificates are not valid PEM".into()))?;
        roots.add(certificate).map_err(|error| invalid(format!("a certificate is malformed: {error}")))?;
    }
    if roots.is_empty() {
        return Err(invalid("no certificate was found; expected `-----BEGIN CERTIFICATE-----`".into()));
    }
    Ok(Arc::new(roots))
}

pub(crate) fn config(roots: Arc<RootCertStore>) -> ClientConfig {
    ClientConfig::builder_with_provider(Arc::new(sheaf_tls::provider()))
        .with_safe_default_protocol_versions()
        .expect("ring has cipher suites for the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth()
}

/// Returns the cause and the remedy, if TLS is why a connection failed.
pub(crate) fn explain(error: &(dyn StdError + 'static)) -> Option<String> {
    let Some(error) = error.downcast_ref::<rustls::Error>() else {
        // An I/O error's `source` skips the error that it wraps.
        return match error.downcast_ref::<io::Error>() {
            Some(error) => explain(error.get_ref()?),
            None => explain(error.source()?),
        };
    };
    Some(match error {
        rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer | CertificateError::BadSignature) => {
            "no trusted authority has signed its certificate; name the CA's certificate, with --ca-file on the \
             command line"
                .into()
        }
        // rustls has no variant of its own for this one.
        _ if error.to_string().contains("CaUsedAsEndEntity") => {
            "its certificate is marked as a CA's; make one with `basicConstraints=critical,CA:FALSE`".into()
        }
        rustls::Error::InvalidMessage(_) => "it does not speak TLS; try http://".into(),
        _ => error.to_string(),
    })
}
