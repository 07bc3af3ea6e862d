//! Why a connection ended or never began, in terms that both ends can log.

use quinn::{Connection, ConnectionError, ReadError, ReadExactError, TransportErrorCode, VarInt, WriteError};

const MAX_LOGGED_CHARS: usize = 300;

/// The numbers are QUIC application error codes, and so part of the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// Nobody is at fault: it was a shutdown, a timeout, or a connection that another one made needless.
    Lost = 0,
    Identity = 1,
    Version = 2,
    Genesis = 3,
    Protocol = 4,
    /// There is no place for a guest.
    Full = 5,
    /// Another node with the same identity key is connected.
    Duplicate = 6,
}

impl Cause {
    fn code(self) -> VarInt {
        VarInt::from_u32(self as u32)
    }

    fn from_code(code: VarInt) -> Self {
        let faults =
            [Self::Identity, Self::Version, Self::Genesis, Self::Protocol, Self::Full, Self::Duplicate];
        faults.into_iter().find(|cause| cause.code() == code).unwrap_or(Self::Lost)
    }

    pub fn refusal_label(self) -> Option<&'static str> {
        match self {
            Self::Lost => None,
            Self::Identity => Some("identity"),
            Self::Version => Some("version"),
            Self::Genesis => Some("genesis"),
            Self::Protocol => Some("protocol"),
            Self::Full => Some("full"),
            Self::Duplicate => Some("duplicate"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Failure {
    pub cause: Cause,
    /// The detail is safe to log, though a peer may have written it.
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

    pub fn displaced() -> Self {
        Self::new(Cause::Full, "there is no room for a guest, and this one's address had the most places")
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
