//! Pooled HTTP to one node, and the translation of its failures into [`Error`].

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::header::RETRY_AFTER;
use hyper::{Method, Request, Response, Uri};
use hyper_util::client::legacy::Client as Pool;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::{ApiError, Error, ErrorCode};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Shorter than the node's keep-alive, so that no request goes on a connection that it is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);
/// Room for the largest answer, a full epoch proof of the largest validator set.
const MAX_ANSWER_BYTES: usize = 96 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Transport {
    url: Arc<str>,
    pool: Pool<HttpConnector, Full<Bytes>>,
}

impl Transport {
    pub fn new(url: &str) -> Result<Self, Error> {
        let url = normalise(url).map_err(|reason| Error::InvalidUrl { url: url.to_owned(), reason })?;
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let pool = Pool::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .build(connector);
        Ok(Self { url: url.into(), pool })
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
        let request = request.map_err(|error| Error::InvalidUrl { url: uri, reason: error.to_string() })?;
        self.pool.request(request).await.map_err(|error| {
            let reason = root_cause(&error);
            if error.is_connect() {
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
        #[derive(Deserialize)]
        struct Body {
            error: Detail,
        }
        #[derive(Deserialize)]
        struct Detail {
            code: ErrorCode,
            message: String,
        }

        let Ok(Body { error }) = serde_json::from_slice(response.body()) else {
            return self.unexpected(format!("HTTP {}", response.status()));
        };
        let seconds = response.headers().get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok());
        Error::Api(ApiError {
            status: response.status().as_u16(),
            code: error.code,
            message: error.message,
            retry_after: seconds.map(Duration::from_secs),
        })
    }
}

/// The URL with a scheme and with no slash at the end, or what is wrong with it.
fn normalise(url: &str) -> Result<String, String> {
    let full = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
    let uri = full.parse::<Uri>().map_err(|error| error.to_string())?;
    if uri.scheme_str() != Some("http") {
        return Err("only http:// is supported".to_owned());
    }
    let authority = uri.authority().filter(|authority| !authority.host().is_empty());
    let authority = authority.ok_or("it has no host")?;
    if authority.as_str() != authority.host() && authority.port_u16().is_none() {
        return Err("its port is not a number up to 65535".to_owned());
    }
    if uri.query().is_some() {
        return Err("it has a query".to_owned());
    }
    Ok(format!("http://{authority}{}", uri.path().trim_end_matches('/')))
}

/// The outer layers say only "client error".
fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
