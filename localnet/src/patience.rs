//! Reads from a node that limits its clients, as a benchmark's target may.

use std::time::{Duration, Instant};

use sheaf_client::{Error, ErrorCode};

/// A heavy load leaves its client with a debt that can take minutes to pay off.
const PATIENCE: Duration = Duration::from_secs(300);
const DEFAULT_PAUSE: Duration = Duration::from_secs(1);

/// Asks again for as long as the node says to slow down.
pub async fn patiently<T, F: Future<Output = Result<T, Error>>>(ask: impl Fn() -> F) -> Result<T, Error> {
    let began = Instant::now();
    loop {
        let answer = ask().await;
        let pause = match &answer {
            Err(Error::Api(refusal)) if refusal.code == ErrorCode::RateLimited => {
                refusal.retry_after.unwrap_or(DEFAULT_PAUSE)
            }
            _ => return answer,
        };
        if began.elapsed().saturating_add(pause) > PATIENCE {
            return answer;
        }
        tokio::time::sleep(pause).await;
    }
}
