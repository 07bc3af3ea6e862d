use sheaf_config::ConfigError;

/// Why a guardian cannot start, go on, or carry a command out. Each message holds its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// Vault is sealed, unreachable or failing. It may come back.
    #[error("Vault at {url} {problem}")]
    VaultAway { url: String, problem: String },
    /// Vault answered, but not as a KV version 2 engine that accepts the token would.
    #[error("Vault at {url} {problem}")]
    VaultRefused { url: String, problem: String },
    #[error("another guardian is using {0}; stop it, or the node that it runs in")]
    InUse(String),
    #[error("{0} was taken over by another guardian, deleted or rolled back, so this guardian signs no more")]
    TakenOver(String),
    #[error("cannot read {place}: {problem}; it is never recreated, so run `sheaf guardian recover`")]
    Record { place: String, problem: String },
    #[error("cannot listen on {address} (guardian_link.address): {problem}")]
    Listen { address: String, problem: String },
    #[error("cannot learn the newest epoch from {url}: {problem}")]
    Node { url: String, problem: String },
    #[error("the guardian has stopped: {0}")]
    Stopped(LinkError),
    /// The settings or the files do not allow what was asked.
    #[error("{0}")]
    Setup(String),
}

impl Error {
    /// Returns whether a running guardian should wait for the error to pass.
    pub(crate) fn is_passing(&self) -> bool {
        matches!(self, Self::VaultAway { .. } | Self::VaultRefused { .. })
    }
}

/// A call got no answers. The guardian may have acted on it all the same, and it is safe to ask again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct LinkError {
    message: String,
    is_fatal: bool,
}

impl LinkError {
    /// Reports a guardian that is away, and may come back.
    pub fn away(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_fatal: false }
    }

    /// Returns whether the node must stop, as a guardian in its own process has lost its store for good.
    pub fn is_fatal(&self) -> bool {
        self.is_fatal
    }
}

impl From<Error> for LinkError {
    fn from(error: Error) -> Self {
        Self { message: error.to_string(), is_fatal: !error.is_passing() }
    }
}
