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
