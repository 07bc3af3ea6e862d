//! HTTPS.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use anyhow::{Context, Result, anyhow, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{Error, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;

use super::renewable::Renewable;
use crate::api::connection::closing_answer;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// Every TLS connection begins with this byte, and no HTTP request does.
const HANDSHAKE_RECORD: u8 = 0x16;

/// A client's stream, with or without TLS.
pub(in crate::api) trait Socket: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Socket for T {}

struct Certificate(Renewable<CertifiedKey>);

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.current())
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Certificate")
    }
}

pub(super) fn acceptor(certificate: PathBuf, key: PathBuf) -> Result<TlsAcceptor> {
    let certificate = Certificate(Renewable::load(move || read(&certificate, &key))?);
    let mut config = ServerConfig::builder_with_provider(sheaf_tls::provider().into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(certificate));
    config.alpn_protocols = vec![b"http/1.1".into()];
    Ok(Arc::new(config).into())
}

/// The parser's errors are left out, as they may quote a line of the key.
fn read(chain_path: &Path, key_path: &Path) -> Result<CertifiedKey> {
    let (chain, key) =
        (super::read(chain_path, "api.tls_certificate")?, super::read(key_path, "api.tls_key")?);
    let (chain_path, key_path) = (chain_path.display(), key_path.display());
    let chain =
        CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    ensure!(
        !chain.is_empty(),
        "cannot use `api.tls_certificate`: {chain_path} does not hold certificates in PEM"
    );
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).ok().with_context(|| {
        format!("cannot use `api.tls_key`: {key_path} does not hold an unencrypted private key in PEM")
    })?;
    CertifiedKey::from_der(chain, key, &sheaf_tls::provider()).map_err(|error| match error {
        Error::InconsistentKeys(_) => anyhow!(
            "cannot use `api.tls_key`: {key_path} is not the key of the first certificate in {chain_path}"
        ),
        _ => anyhow!("cannot serve TLS with {chain_path} and {key_path}: {error}"),
    })
}

/// Secures a new connection if TLS is on. A client that speaks plain HTTP is told so in plain HTTP.
pub(in crate::api) async fn handshake(
    tls: Option<&TlsAcceptor>,
    mut socket: TcpStream,
) -> io::Result<Box<dyn Socket>> {
    let Some(tls) = tls else { return Ok(Box::new(socket)) };
    let secure = async {
        let mut first = [0];
        if socket.peek(&mut first).await? == 0 || first == [HANDSHAKE_RECORD] {
            return Ok(Box::new(tls.accept(socket).await?) as Box<dyn Socket>);
        }
        socket
            .write_all(closing_answer("400 Bad Request", "this port speaks TLS; use https://").as_bytes())
            .await?;
        socket.shutdown().await?;
        // Closing with the request unread would reset the connection, and could take the answer with it.
        tokio::io::copy(&mut socket, &mut tokio::io::sink()).await?;
        Err(io::ErrorKind::InvalidData.into())
    };
    tokio::time::timeout(HANDSHAKE_TIMEOUT, secure).await?
}
