use std::io;

use sheaf_storage::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It may come back.
    #[error("{0}")]
    Away(io::Error),
    /// Asking again would get the same answer.
    #[error("{0}")]
    Wrong(String),
    #[error("it answered {call} with the exception {text:?}")]
    Exception { call: &'static str, text: String },
    /// The words are CometBFT's, as clients look for them.
    #[error(
        "mempool is full: number of txs {count} (max: {most}), total txs bytes {bytes} (max: {most_bytes})"
    )]
    Full { count: usize, most: usize, bytes: u64, most_bytes: usize },
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Error {
    pub(crate) fn away(why: impl Into<String>) -> Self {
        Self::Away(io::Error::other(why.into()))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::InvalidData => {
                Self::Wrong(format!("it sent {error}; check that it speaks ABCI 2.0 on a socket, not gRPC"))
            }
            io::ErrorKind::UnexpectedEof => Self::away("it closed the connection"),
            _ => Self::Away(error),
        }
    }
}

impl From<sheaf_comet::BadAnswer> for Error {
    fn from(problem: sheaf_comet::BadAnswer) -> Self {
        Self::Wrong(problem.0)
    }
}
