//! Pooled HTTP to one node, and the translation of its failures into [`Error`].

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, HeaderValue, RETRY_AFTER};
use hyper::{Method, Request, Response};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::Client as Pool;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::RootCertStore;
use serde::de::DeserializeOwned;

use crate::wire::ErrorBody;
use crate::{ApiError, Error, ErrorCode, address, tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Shorter than the node's keep-alive, so that no request goes on a connection that it is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);
/// Room for the largest answer, a full epoch proof of the largest validator set.
const MAX_ANSWER_BYTES: usize = 96 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Transport {
    url: Arc<str>,
    authorization: Option<HeaderValue>,
    pool: Connections,
}

type Connections = Pool<HttpsConnector<HttpConnector>, Full<Bytes>>;

fn connections(roots: Arc<RootCertStore>) -> Connections {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
    Pool::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(IDLE_TIMEOUT)
        .build(HttpsConnector::from((tcp, tls::config(roots))))
}

impl Transport {
    pub fn new(url: &str) -> Result<Self, Error> {
        let (url, authorization) = address::parse(url)?;
        let roots =
            if url.starts_with("https:") { tls::system_roots() } else { RootCertStore::empty().into() };
        Ok(Self { url: url.into(), authorization, pool: connections(roots) })
    }

    pub fn with_token(self, token: &str) -> Result<Self, Error> {
        let given = address::authorization(token)?;
        Ok(Self { authorization: self.authorization.or(Some(given)), ..self })
    }

    pub fn with_ca_certificates(self, pem: &[u8]) -> Result<Self, Error> {
        Ok(Self { pool: connections(tls::parse_roots(pem)?), ..self })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// The whole answer, whatever its status.
    pub async fn exchange(
        &self,
        method: Method,
        path: &str,
        body: Bytes,
        limit: Duration,
    ) -> Result<Response<Bytes>, Error> {
        self.within(limit, async { self.read(self.send(method, path, body).await?).await }).await
    }

    /// The body of a successful answer, to be read as it arrives.
    pub async fn open(&self, path: &str, limit: Duration) -> Result<Incoming, Error> {
        self.within(limit, async {
            let response = self.send(Method::GET, path, Bytes::new()).await?;
            if response.status().is_success() {
                return Ok(response.into_body());
            }
            Err(self.refusal(&self.read(response).await?))
        })
        .await
    }

    pub fn successful(&self, response: Response<Bytes>) -> Result<Bytes, Error> {
        if response.status().is_success() { Ok(response.into_body()) } else { Err(self.refusal(&response)) }
    }

    pub fn parse<T: DeserializeOwned>(&self, json: &[u8]) -> Result<T, Error> {
        serde_json::from_slice(json).map_err(|error| self.unexpected(error.to_string()))
    }

    pub fn unexpected(&self, reason: String) -> Error {
        Error::UnexpectedAnswer { url: self.url().to_owned(), reason }
    }

    fn no_answer(&self, reason: String) -> Error {
        Error::NoAnswer { url: self.url().to_owned(), reason }
    }

    async fn within<T>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let outcome = tokio::time::timeout(limit, call).await;
        outcome.unwrap_or_else(|_| Err(self.no_answer(format!("gave up after {limit:?}"))))
    }

    async fn send(&self, method: Method, path: &str, body: Bytes) -> Result<Response<Incoming>, Error> {
        let uri = format!("{}{path}", self.url);
        let request = Request::builder().method(method).uri(&uri).body(Full::new(body));
        let mut request =
            request.map_err(|error| Error::InvalidUrl { url: uri, reason: error.to_string() })?;
        request.headers_mut().extend(self.authorization.clone().map(|token| (AUTHORIZATION, token)));
        self.pool.request(request).await.map_err(|error| {
            let reason = root_cause(&error);
            if let Some(reason) = tls::explain(&error).filter(|_| error.is_connect()) {
                Error::Tls { url: self.url().to_owned(), reason }
            } else if error.is_connect() {
                Error::Unreachable { url: self.url().to_owned(), reason }
            } else {
                self.no_answer(reason)
            }
        })
    }

    async fn read(&self, response: Response<Incoming>) -> Result<Response<Bytes>, Error> {
        let (head, mut body) = response.into_parts();
        // Copied as it comes, since keeping the pieces would cost far more than their size if they were tiny.
        let mut bytes = Vec::new();
        while let Some(frame) = body.frame().await {
            let piece =
                frame.map_err(|error| self.no_answer(root_cause(&error)))?.into_data().unwrap_or_default();
            if bytes.len() + piece.len() > MAX_ANSWER_BYTES {
                return Err(self.unexpected(format!("it is over {} MiB", MAX_ANSWER_BYTES >> 20)));
            }
            bytes.extend_from_slice(&piece);
        }
        Ok(Response::from_parts(head, bytes.into()))
    }

    fn refusal(&self, response: &Response<Bytes>) -> Error {
        let Ok(ErrorBody { error, .. }) = serde_json::from_slice(response.body()) else {
            return self.unexpected(format!("HTTP {}", response.status()));
        };
        let seconds = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        Error::Api(ApiError {
            status: response.status().as_u16(),
            code: serde_json::from_value(error.code.into()).unwrap_or(ErrorCode::Other),
            message: error.message,
            retry_after: seconds.map(Duration::from_secs),
        })
    }
}

/// The outer layers say only "client error".
fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
