//! Reads request bodies within limits on each and on all together.

use std::time::Duration;

use actix_web::error::PayloadError;
use actix_web::web::Payload;
use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::error::{ApiError, Code};

const TOTAL_BYTES: usize = 128 << 20;
/// How much of an oversized body is read and thrown away, so that its sender sees the answer and not a reset.
const MAX_DISCARDED_BYTES: usize = 64 << 20;
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(30);

type Held<'a> = (Bytes, SemaphorePermit<'a>);

pub(super) struct BodyBudget(Semaphore);

impl Default for BodyBudget {
    fn default() -> Self {
        Self(Semaphore::new(TOTAL_BYTES))
    }
}

/// Reads a body to its end, so that its sender sees the answer and not a reset. Returns only its first `N` bytes.
pub(super) async fn discard<const N: usize>(
    mut payload: impl Stream<Item = Result<Bytes, PayloadError>> + Unpin,
) -> Vec<u8> {
    let (mut head, mut size) = (Vec::new(), 0);
    let read = async {
        while size <= MAX_DISCARDED_BYTES
            && let Some(Ok(chunk)) = payload.next().await
        {
            head.extend(chunk.iter().take(N - head.len()));
            size += chunk.len();
        }
    };
    let _ = tokio::time::timeout(UPLOAD_TIMEOUT, read).await;
    head
}

impl BodyBudget {
    /// The body in an allocation of its own size, as the mempool keeps it. `None` if it is over `limit`.
    pub async fn read(&self, payload: Payload, limit: usize) -> Result<Option<Bytes>, ApiError> {
        Ok(self.read_and_hold(payload, limit).await?.map(|(body, _)| body))
    }

    /// For a caller that keeps the body while it waits. It counts against the budget until the permit goes.
    pub async fn read_and_hold(&self, payload: Payload, limit: usize) -> Result<Option<Held<'_>>, ApiError> {
        let late =
            |_| ApiError::new(Code::BadRequest, format!("the body did not arrive within {UPLOAD_TIMEOUT:?}"));
        tokio::time::timeout(UPLOAD_TIMEOUT, self.collect(payload, limit)).await.map_err(late)?
    }

    async fn collect(&self, mut payload: Payload, limit: usize) -> Result<Option<Held<'_>>, ApiError> {
        let (mut body, mut size, mut is_crowded) = (Vec::new(), 0, false);
        let mut held = self.0.try_acquire_many(0).map_err(ApiError::internal)?;
        while size <= MAX_DISCARDED_BYTES
            && let Some(chunk) = payload.next().await
        {
            let chunk = chunk.map_err(|error| ApiError::new(Code::BadRequest, error))?;
            size += chunk.len();
            if size > limit || is_crowded {
                continue;
            }
            match self.0.try_acquire_many(chunk.len() as u32) {
                Ok(permit) => held.merge(permit),
                Err(_) => is_crowded = true,
            }
            body.extend_from_slice(&chunk);
        }
        if is_crowded {
            return Err(ApiError::new(
                Code::MempoolFull,
                "too many uploads are on their way to the mempool; try again shortly",
            ));
        }
        Ok((size <= limit).then(|| (body.into_boxed_slice().into(), held)))
    }
}
