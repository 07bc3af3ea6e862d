//! The bearer token. The node keeps only its hash, and never repeats what a client has presented.

use std::path::Path;

use actix_web::http::header::HeaderValue;
use anyhow::{Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};

use crate::api::error::{ApiError, Code};

const SHORTEST_SAFE_LENGTH: usize = 16;

pub(super) struct Token {
    /// These hashes compare in constant time.
    hash: blake3::Hash,
    length: usize,
}

impl Token {
    pub fn read(path: &Path) -> Result<Self> {
        let text = super::read(path, "api.token_file")?;
        let token = text.trim().as_bytes();
        ensure!(
            !token.is_empty() && token.iter().all(u8::is_ascii_graphic),
            "cannot use `api.token_file`: {} must hold one word of printable ASCII; make one with `openssl rand -hex 32`",
            path.display()
        );
        Ok(Self { hash: blake3::hash(token), length: token.len() })
    }

    pub fn is_guessable(&self) -> bool {
        self.length < SHORTEST_SAFE_LENGTH
    }

    pub fn check(&self, authorization: Option<&HeaderValue>) -> Result<(), ApiError> {
        let message = match authorization.and_then(presented) {
            Some(token) if blake3::hash(&token) == self.hash => return Ok(()),
            Some(_) => "the token is wrong; ask the node's operator for the one in `api.token_file`",
            None => {
                "this node asks for a token; send `Authorization: Bearer TOKEN`, or give a command --token-file"
            }
        };
        Err(ApiError::new(Code::Unauthorized, message))
    }
}

/// CometBFT's clients can send only the user and password of a URL, so a password serves as the token too.
fn presented(authorization: &HeaderValue) -> Option<Vec<u8>> {
    let (scheme, credentials) = authorization.to_str().ok()?.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(credentials.trim().into()),
        "basic" => {
            let pair = BASE64_STANDARD.decode(credentials.trim()).ok()?;
            pair.splitn(2, |byte| *byte == b':').nth(1).map(Vec::from)
        }
        _ => None,
    }
}
