use std::{
    io,
    path::{Path, PathBuf},
};

use sheaf_types::GenesisError;

/// Why a home's files cannot be read or written. Each message holds its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// A file that is needed is not there.
    #[error("{} does not exist; {remedy}", path.display())]
    Missing { path: PathBuf, remedy: &'static str },
    /// The operating system refused.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    /// A file's content is wrong.
    #[error("{}{}: {problem}", path.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
    Invalid { path: PathBuf, line: Option<usize>, problem: String },
    /// Initialising would destroy part of a home.
    #[error("{} already exists, and a home is never overwritten; choose another directory", path.display())]
    AlreadyInitialised { path: PathBuf },
    /// A new validator's name, stake or address is unusable.
    #[error("{0}")]
    Validator(GenesisError),
    /// The parts given do not make a valid genesis.
    #[error("cannot build the genesis: {0}")]
    Genesis(GenesisError),
    /// Another process holds the guardian's record.
    #[error("another guardian is using {}; stop it, or the node that it runs in", path.display())]
    InUse { path: PathBuf },
    /// The signing keys cannot be read from their stored form.
    #[error("cannot read the signing keys in {place}: {problem}")]
    Keys { place: String, problem: String },
    /// A passphrase or token that is needed was not given.
    #[error("{what} is needed; put it in a file that `{setting}` names, or in the variable {variable}")]
    NoSecret { what: &'static str, setting: &'static str, variable: &'static str },
    /// Keys cannot be made.
    #[error("the operating system gave no randomness: {0}")]
    Randomness(String),
}

impl ConfigError {
    /// Returns a function that turns an I/O error into "cannot `action` `path`".
    pub fn io(action: &'static str, path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    /// Reports what is wrong with a file's content.
    pub fn invalid(path: &Path, line: Option<usize>, problem: impl ToString) -> Self {
        Self::Invalid { path: path.to_owned(), line, problem: problem.to_string() }
    }
}

/// Explains that a file has a format version which this build cannot read.
pub fn unknown_version(found: impl std::fmt::Display, supported: u32) -> String {
    format!("it has version {found}, and this build reads version {supported}; use the build that wrote it")
}
