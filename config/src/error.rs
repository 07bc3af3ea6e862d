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
    pub(crate) fn io(action: &'static str, path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    pub(crate) fn invalid(path: &Path, line: Option<usize>, problem: impl ToString) -> Self {
        Self::Invalid { path: path.to_owned(), line, problem: problem.to_string() }
    }
}

/// Why one key cannot take one value.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingError {
    /// An override has no `=`.
    #[error("`{}` is not KEY=VALUE; write it like delta=100ms", .0.escape_debug())]
    NotAnAssignment(String),
    /// There is no such key.
    #[error("unknown key `{}`; {hint}", key.escape_debug())]
    UnknownKey { key: String, hint: String },
    /// The key does not take that value.
    #[error("`{key}` cannot be `{}`; {problem}", value.escape_debug())]
    BadValue { key: String, value: String, problem: String },
    /// A node setting was given where only genesis parameters apply.
    #[error("`{0}` is a node setting, not a genesis parameter; put it in each node's node.toml")]
    NotAParameter(String),
    /// A genesis parameter was given where only node settings apply.
    #[error("`{0}` is a genesis parameter, not a node setting; give it to `sheaf genesis build --set`")]
    NotANodeSetting(String),
}

impl SettingError {
    /// Suggests the nearest of `known`, or lists them all if none is near.
    pub(crate) fn unknown_key(key: &str, known: &[&str]) -> Self {
        // The parts after the dots count too, which finds a key that is in the wrong table.
        let leaf = |key: &str| key.rsplit('.').next().unwrap_or(key).to_owned();
        let likeness = |candidate: &str| {
            let score = strsim::normalized_damerau_levenshtein;
            (score(key, candidate) + score(&leaf(key), &leaf(candidate))) / 2.0
        };
        let scored = known.iter().map(|candidate| (likeness(candidate), candidate));
        let hint = match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((score, nearest)) if score >= 0.5 => format!("did you mean `{nearest}`?"),
            _ => format!("the keys are {}", known.join(", ")),
        };
        Self::UnknownKey { key: key.to_owned(), hint }
    }

    pub(crate) fn bad_value(key: &str, value: &str, problem: impl ToString) -> Self {
        Self::BadValue { key: key.to_owned(), value: value.to_owned(), problem: problem.to_string() }
    }
}

pub(crate) fn unknown_version(found: impl std::fmt::Display, supported: u32) -> String {
    format!("it has version {found}, and this build reads version {supported}; use the build that wrote it")
}
