//! Why a connection ended or never began, in terms that both ends can log.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use quinn::{Connection, ConnectionError, ReadError, ReadExactError, TransportErrorCode, VarInt, WriteError};

use crate::metrics::Metrics;

const LOG_INTERVAL: Duration = Duration::from_secs(10);
const MAX_LOGGED_CHARS: usize = 300;

/// The numbers are QUIC application error codes, and so part of the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// Nobody's fault: a shutdown, a timeout, or a connection that another one made needless.
    Lost = 0,
    Identity = 1,
    Version = 2,
    Genesis = 3,
    Protocol = 4,
}

impl Cause {
    fn code(self) -> VarInt {
        VarInt::from_u32(self as u32)
    }

    fn from_code(code: VarInt) -> Self {
        let faults = [Self::Identity, Self::Version, Self::Genesis, Self::Protocol];
        faults.into_iter().find(|cause| cause.code() == code).unwrap_or(Self::Lost)
    }

    fn refusal_label(self) -> Option<&'static str> {
        match self {
            Self::Lost => None,
            Self::Identity => Some("identity"),
            Self::Version => Some("version"),
            Self::Genesis => Some("genesis"),
            Self::Protocol => Some("protocol"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Failure {
    cause: Cause,
    /// Safe to log, though a peer may have written it.
    pub detail: String,
}

impl Failure {
    pub fn new(cause: Cause, detail: impl ToString) -> Self {
        let printable = |c: char| if c == ' ' || c.is_ascii_graphic() { c } else { '?' };
        Self { cause, detail: detail.to_string().chars().take(MAX_LOGGED_CHARS).map(printable).collect() }
    }

    pub fn lost(detail: impl ToString) -> Self {
        Self::new(Cause::Lost, detail)
    }

    pub fn is_lost(&self) -> bool {
        self.cause == Cause::Lost
    }

    /// Ends the connection, telling the peer why.
    pub fn close(&self, connection: &Connection) {
        connection.close(self.cause.code(), self.detail.as_bytes());
    }

    fn from_transport(code: TransportErrorCode, reason: &str) -> Self {
        let is_tls_alert = (0x100..0x200).contains(&u64::from(code));
        if is_tls_alert {
            // rustls puts this before whatever a verifier says.
            Self::new(Cause::Identity, reason.trim_start_matches("unexpected error: "))
        } else {
            Self::lost(format!("{code} {reason}").trim_end())
        }
    }
}

impl From<ConnectionError> for Failure {
    fn from(error: ConnectionError) -> Self {
        match error {
            ConnectionError::ApplicationClosed(close) if close.reason.is_empty() => {
                Self::lost("closed by the peer")
            }
            ConnectionError::ApplicationClosed(close) => {
                Self::new(Cause::from_code(close.error_code), String::from_utf8_lossy(&close.reason))
            }
            ConnectionError::ConnectionClosed(close) => {
                Self::from_transport(close.error_code, &String::from_utf8_lossy(&close.reason))
            }
            ConnectionError::TransportError(error) => Self::from_transport(error.code, &error.reason),
            other => Self::lost(other),
        }
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::ConnectionLost(error) => error.into(),
            other => Self::new(Cause::Protocol, other),
        }
    }
}

impl From<ReadExactError> for Failure {
    fn from(error: ReadExactError) -> Self {
        match error {
            ReadExactError::ReadError(error) => error.into(),
            other => Self::new(Cause::Protocol, other),
        }
    }
}

impl From<WriteError> for Failure {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::ConnectionLost(error) => error.into(),
            other => Self::new(Cause::Protocol, other),
        }
    }
}

/// Lets one log line through in each interval, as others decide how often there is cause for one.
#[derive(Default)]
pub(crate) struct Throttle(Mutex<Option<Instant>>);

impl Throttle {
    pub fn allows(&self) -> bool {
        let mut last = self.0.lock();
        let due = last.is_none_or(|at| at.elapsed() >= LOG_INTERVAL);
        if due {
            *last = Some(Instant::now());
        }
        due
    }

    /// Counts and logs a failure if it is a refusal, by either end.
    pub fn report_refusal(&self, peer: &str, failure: &Failure, metrics: &Metrics) {
        let Some(label) = failure.cause.refusal_label() else { return };
        metrics.refusals.with_label_values(&[label]).inc();
        if self.allows() {
            tracing::warn!(%peer, "connection refused: {}", failure.detail);
        }
    }
}
