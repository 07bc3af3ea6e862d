//! Requests to Vault's HTTP API, and the care of the token.

use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::Value;
use sheaf_config::{Home, VaultConfig};
use sheaf_keystore::{Secret, SecretSource};
use ureq::tls::RootCerts;
use ureq::{Agent, RequestBuilder};

use crate::Error;
use crate::http::{self, Reply};

/// This is below the default `guardian_link.timeout`, so that a node hears why it got no signature.
const TIMEOUT: Duration = Duration::from_secs(3);
const RENEWAL_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RENEWAL_WAIT: Duration = Duration::from_secs(3600);

pub(super) struct Client {
    agent: Agent,
    url: String,
    namespace: Option<String>,
    token_source: SecretSource,
    token: Secret,
    renew_at: Instant,
}

impl Client {
    pub fn new(home: &Home, config: &VaultConfig) -> Result<Self, Error> {
        let url = config.url.clone().ok_or_else(|| Error::Setup("set `vault.url` in node.toml".into()))?;
        let roots = config.ca_file.as_ref().map(|path| http::read_roots(&home.path().join(path)));
        let token_source = config.token(home);
        Ok(Self {
            agent: http::agent(TIMEOUT, roots.unwrap_or(Ok(RootCerts::WebPki))?),
            url,
            namespace: config.namespace.clone(),
            token: token_source.require()?,
            token_source,
            renew_at: Instant::now(),
        })
    }

    /// Sends a GET, or a POST if there is a body. Any status but a success, a 400 or a 404 is an error.
    pub fn request(&mut self, path: &str, body: Option<&[u8]>) -> Result<Reply, Error> {
        let mut reply = self.send(path, body)?;
        // An agent may have put a new token in the file.
        if reply.status == 403
            && let Ok(token) = self.token_source.require()
            && token.expose() != self.token.expose()
        {
            (self.token, self.renew_at) = (token, Instant::now());
            reply = self.send(path, body)?;
        }
        match reply.status {
            200..300 | 400 | 404 => Ok(reply),
            401 | 403 => Err(self.refused(format!(
                "denies access to {path}; check that the token is live and that its policy allows this"
            ))),
            300..400 => Err(self.away("redirects to another server; point `vault.url` at the active one")),
            503 => Err(self.away(format!("is sealed or not ready ({})", complaint(&reply)))),
            412 | 429 | 472.. => Err(self.away(format!("is failing ({})", complaint(&reply)))),
            _ => Err(self.refused(format!("refuses {path} ({})", complaint(&reply)))),
        }
    }

    fn send(&self, path: &str, body: Option<&[u8]>) -> Result<Reply, Error> {
        let url = format!("{}/v1/{path}", self.url);
        let outcome = match body {
            None => self.authorise(self.agent.get(url)).call(),
            Some(body) => self.authorise(self.agent.post(url)).content_type("application/json").send(body),
        };
        http::reply(outcome).map_err(|cause| self.away(format!("cannot be reached ({cause})")))
    }

    fn authorise<B>(&self, request: RequestBuilder<B>) -> RequestBuilder<B> {
        let request = request.header("X-Vault-Token", self.token.expose()).header("X-Vault-Request", "true");
        self.namespace.iter().fold(request, |request, name| request.header("X-Vault-Namespace", name))
    }

    /// Renews the token whenever a third of its life has passed.
    pub fn renew_if_due(&mut self) {
        if Instant::now() >= self.renew_at {
            let wait = self.renew().unwrap_or_else(|error| {
                tracing::warn!("cannot renew the token: {error}");
                RENEWAL_RETRY
            });
            self.renew_at = Instant::now() + wait.min(LONGEST_RENEWAL_WAIT);
        }
    }

    fn renew(&mut self) -> Result<Duration, Error> {
        let token = &self.json("auth/token/lookup-self", None)?["data"];
        let mut seconds = token["ttl"].as_u64().unwrap_or(0);
        if token["renewable"] == true {
            let renewed = self.json("auth/token/renew-self", Some(b"{}"))?;
            seconds = renewed["auth"]["lease_duration"].as_u64().unwrap_or(0);
        } else if seconds == 0 {
            return Ok(LONGEST_RENEWAL_WAIT);
        } else {
            tracing::warn!("the Vault token cannot be renewed, and expires in {seconds} s; replace it");
        }
        Ok(Duration::from_secs(seconds.max(1)) / 3)
    }

    fn json(&mut self, path: &str, body: Option<&[u8]>) -> Result<Value, Error> {
        let reply = self.request(path, body)?;
        let answer = serde_json::from_slice(&reply.body).ok().filter(|_| reply.status == 200);
        answer.ok_or_else(|| self.refused(format!("refuses {path} ({})", complaint(&reply))))
    }

    fn away(&self, problem: impl Into<String>) -> Error {
        Error::VaultAway { url: self.url.clone(), problem: problem.into() }
    }

    pub fn refused(&self, problem: impl Into<String>) -> Error {
        Error::VaultRefused { url: self.url.clone(), problem: problem.into() }
    }
}

/// Returns the status and Vault's own words, made fit for a log.
pub(super) fn complaint(reply: &Reply) -> String {
    #[derive(Deserialize)]
    struct Complaint {
        errors: Vec<String>,
    }
    let errors =
        serde_json::from_slice(&reply.body).map_or_else(|_| Vec::new(), |body: Complaint| body.errors);
    let words: String = errors.join("; ").chars().filter(|c| !c.is_control()).take(200).collect();
    if words.is_empty() {
        format!("status {}", reply.status)
    } else {
        format!("status {}: {words}", reply.status)
    }
}
