//! Who may use the API, and how much: TLS, the token, CORS and each client's limits. All are off by default.

mod limits;
mod renewable;
mod tls;
mod token;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use actix_cors::Cors;
use actix_web::dev::ServiceRequest;
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderValue};
use actix_web::middleware::Condition;
use actix_web::{HttpMessage, HttpRequest};
use anyhow::{Result, bail};
use futures_util::StreamExt;
use sheaf_client::Client;
use sheaf_config::{ApiConfig, Home};
use tokio_rustls::TlsAcceptor;

use self::limits::Limits;
use self::renewable::Renewable;
use self::token::Token;
use super::error::{ApiError, Code};
use crate::credentials::Credentials;

pub(super) use self::limits::Visitor;
pub(super) use self::tls::{Socket, handshake};

/// A browser may remember the answer to a preflight request for this many seconds.
const PREFLIGHT_SECONDS: usize = 600;

/// The `[api]` settings, with their files read.
pub struct Access {
    config: ApiConfig,
    /// What the node's own client needs.
    credentials: Credentials,
    pub(super) tls: Option<TlsAcceptor>,
    token: Option<Renewable<Token>>,
    pub(super) limits: Arc<Limits>,
}

impl Access {
    /// Fails if a file is missing or unusable, as a node must never serve with less protection than was asked for.
    pub fn load(home: &Home, config: &ApiConfig) -> Result<Self> {
        let in_home = |path: &Option<PathBuf>| path.as_ref().map(|path| home.path().join(path));
        let (certificate, token_file) = (in_home(&config.tls_certificate), in_home(&config.token_file));
        let tls = match (&certificate, in_home(&config.tls_key)) {
            (Some(certificate), Some(key)) => Some(tls::acceptor(certificate.clone(), key)?),
            (None, None) => None,
            _ => bail!(
                "TLS needs both `api.tls_certificate` and `api.tls_key`; set the other one in node.toml"
            ),
        };
        let token = token_file.clone().map(|path| Renewable::load(move || Token::read(&path))).transpose()?;
        let limits = Limits::new(config.client_requests_per_second, config.client_connections).into();
        let credentials = Credentials { token_file, ca_file: certificate };
        Ok(Self { config: config.clone(), credentials, tls, token, limits })
    }

    /// Returns what an operator should know before others can reach this API.
    pub fn warnings(&self) -> Vec<String> {
        let ApiConfig { listen, client_requests_per_second, client_connections, .. } = self.config;
        let (has_token, mut warnings) = (self.token.is_some(), Vec::new());
        let has_limits = client_requests_per_second > 0 && client_connections > 0;
        let gaps = [
            (self.tls.is_none(), "no TLS (`api.tls_certificate`, `api.tls_key`)"),
            (!has_token, "no token (`api.token_file`)"),
            (
                !has_limits,
                "no limits for each client (`api.client_requests_per_second`, `api.client_connections`)",
            ),
        ];
        let gaps: Vec<_> = gaps.iter().filter(|(is_missing, _)| *is_missing).map(|(_, gap)| *gap).collect();
        if !listen.ip().to_canonical().is_loopback() && !gaps.is_empty() {
            warnings.push(format!(
                "the API listens beyond loopback, on {listen}, with {}; set them, or keep it behind a firewall or \
                 a proxy",
                gaps.join(" and ")
            ));
        }
        if self.token.as_ref().is_some_and(|token| token.current().is_guessable()) {
            warnings.push(
                "the API's token is short enough to guess; make one with `openssl rand -hex 32`".into(),
            );
        }
        warnings
    }

    /// Returns a client for this node itself, which is listening on `address`.
    pub(crate) fn own_client(&self, mut address: SocketAddr) -> Result<Client> {
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        self.credentials.client(&format!("{scheme}://{address}"))
    }

    /// Counts a request against its client's limits, and then asks for the token. In this order, guesses are limited.
    pub(super) fn check(&self, request: &mut ServiceRequest) -> Result<(), ApiError> {
        if let Some(visitor) = request.conn_data::<Arc<Visitor>>().cloned() {
            let verdict = visitor.admit_request();
            // The body of a refused request is read too, and so it costs as much.
            let metered = request.take_payload().inspect(move |chunk| {
                visitor.charge_bytes(chunk.as_ref().map_or(0, |chunk| chunk.len()));
            });
            request.set_payload(metered.boxed_local().into());
            verdict?;
        }
        match &self.token {
            Some(token) => token.current().check(request.headers().get(header::AUTHORIZATION)),
            None => Ok(()),
        }
    }

    /// Counts a request that [`Access::cors`] will answer, as that one never comes to [`Access::check`].
    pub(super) fn check_preflight(&self, request: &ServiceRequest) -> Result<(), ApiError> {
        let is_preflight = !self.config.cors_origins.is_empty()
            && request.method() == Method::OPTIONS
            && request.headers().contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);
        match request.conn_data::<Arc<Visitor>>() {
            Some(visitor) if is_preflight => visitor.admit_request(),
            _ => Ok(()),
        }
    }

    pub(super) fn cors(self: &Arc<Self>) -> Condition<Cors> {
        let access = self.clone();
        let cors = Cors::default()
            .allowed_origin_fn(move |origin, _| access.lists(origin))
            .allowed_methods(["GET", "HEAD", "POST"])
            .allow_any_header()
            .expose_headers([header::RETRY_AFTER])
            .max_age(PREFLIGHT_SECONDS);
        Condition::new(!self.config.cors_origins.is_empty(), cors)
    }

    /// Browsers do not apply CORS to a WebSocket, so the node refuses a page that could not read any other route.
    pub(super) fn check_origin(&self, request: &HttpRequest) -> Result<(), ApiError> {
        let Some(origin) = request.headers().get(header::ORIGIN) else { return Ok(()) };
        let authority =
            origin.to_str().ok().and_then(|origin| origin.split_once("://")).map(|(_, rest)| rest);
        let is_own =
            authority.zip(request.headers().get(header::HOST)).is_some_and(|(own, host)| host == own);
        if is_own || self.lists(origin) {
            return Ok(());
        }
        Err(ApiError::new(Code::Forbidden, "this page's origin is not in the node's `api.cors_origins`"))
    }

    fn lists(&self, origin: &HeaderValue) -> bool {
        self.config.cors_origins.iter().any(|listed| listed == "*" || origin == listed)
    }
}

/// Reads one of the files that `setting` names.
fn read(path: &Path, setting: &str) -> Result<String> {
    let remedy = "a relative path starts from the node's home";
    sheaf_files::read(path, remedy).map_err(|error| anyhow::anyhow!("cannot use `{setting}`: {error}"))
}
