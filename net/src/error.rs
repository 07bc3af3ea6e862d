use std::io;

/// Why the transport cannot start or go on. Nothing that a peer sends causes one.
#[derive(Debug, thiserror::Error)]
pub enum NetError {
    /// The [`Settings`](crate::Settings) are out of range.
    #[error("invalid network settings: {0}")]
    Settings(String),
    /// The operating system refused an operation on the socket.
    #[error("cannot use the UDP socket: {0}")]
    Socket(io::Error),
    /// The identity key or the cipher suites are unusable.
    #[error("cannot set up TLS: {0}")]
    Tls(String),
    /// The registry already holds another network's metrics.
    #[error("cannot register the network's metrics: {0}")]
    Metrics(prometheus::Error),
    /// A part of the transport ended before [`Network::close`](crate::Network::close).
    #[error("the network stopped unexpectedly: {0}")]
    Stopped(String),
}

impl NetError {
    pub(crate) fn tls(cause: impl ToString) -> Self {
        Self::Tls(cause.to_string())
    }
}
