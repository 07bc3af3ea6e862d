//! Blocking HTTP, for Vault.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use ureq::http::Response;
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Body};
use zeroize::Zeroizing;

use crate::Error;

const MAX_BODY_BYTES: u64 = 128 << 20;
const MAX_CA_BYTES: u64 = 8 << 20;
/// Any answer that holds keys fits in this, as a buffer that grew would leave a copy of them behind.
const FIRST_BUFFER_BYTES: usize = 64 << 10;

pub(crate) struct Reply {
    pub status: u16,
    pub body: Zeroizing<Vec<u8>>,
}

/// Makes a client that talks only to the host that it is given: a redirect or a proxy would be handed the token.
pub(crate) fn agent(timeout: Duration, roots: RootCerts) -> Agent {
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(sheaf_tls::provider().into())
        .root_certs(roots);
    let config = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
    config.timeout_global(Some(timeout)).tls_config(tls.build()).build().new_agent()
}

pub(crate) fn read_roots(path: &Path) -> Result<RootCerts, Error> {
    let unusable =
        |problem: String| Error::Setup(format!("cannot use {} (vault.ca_file): {problem}", path.display()));
    let mut pem = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(MAX_CA_BYTES).read_to_end(&mut pem));
    read.map_err(|error| unusable(error.to_string()))?;
    let mut roots = Vec::new();
    for item in parse_pem(&pem) {
        if let PemItem::Certificate(root) = item.map_err(|error| unusable(error.to_string()))? {
            roots.push(root);
        }
    }
    if roots.is_empty() {
        Err(unusable("it holds no PEM certificate".into()))
    } else {
        Ok(RootCerts::new_with_certs(&roots))
    }
}

pub(crate) fn reply(outcome: Result<Response<Body>, ureq::Error>) -> Result<Reply, String> {
    let mut response = outcome.map_err(|error| error.to_string())?;
    let mut body = Zeroizing::new(Vec::with_capacity(FIRST_BUFFER_BYTES));
    let mut reader = response.body_mut().with_config().limit(MAX_BODY_BYTES).reader();
    reader.read_to_end(&mut body).map_err(|error| error.to_string())?;
    drop(reader);
    Ok(Reply { status: response.status().as_u16(), body })
}
