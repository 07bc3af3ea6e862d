//! A file that is at fault, and how to tell one from RocksDB's errors.

use std::fmt;
use std::path::{Path, PathBuf};

use rocksdb::ErrorKind;

use super::{blob, files};
use crate::error::RESYNC;

/// It displays as a message for the operator, with the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damage {
    pub file: PathBuf,
    problem: String,
    /// The file changed under a running node, which may have saved what it held elsewhere.
    is_fresh: bool,
}

impl Damage {
    /// `problem` completes a sentence whose subject is the file.
    pub(crate) fn new(file: PathBuf, problem: impl Into<String>) -> Self {
        Self { file, problem: problem.into(), is_fresh: false }
    }

    pub(crate) fn while_running(self) -> Self {
        Self { is_fresh: true, ..self }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the database is damaged: {} {}", self.file.display(), self.problem)?;
        match self.is_fresh {
            true => write!(
                f,
                ", since the node started; start it again if `sheaf db check` passes, and otherwise {RESYNC}"
            ),
            false => write!(f, "; {RESYNC}"),
        }
    }
}

/// Returns `None` for an error that says nothing about the files, such as a lack of descriptors.
pub(crate) fn blame(dir: &Path, error: &rocksdb::Error) -> Option<Damage> {
    const SIGNS: [&str; 2] = ["No such file", "Input/output error"];
    let message = error.as_ref();
    if error.kind() != ErrorKind::Corruption && !SIGNS.iter().any(|sign| message.contains(sign)) {
        return None;
    }
    let mut words = message.split(|c: char| !c.is_ascii_alphanumeric() && !".-".contains(c));
    let file = match words.find(|word| files::holds_data(word) || files::manifest_number(word).is_some()) {
        Some(name) => dir.join(name),
        None if message.to_lowercase().contains("blob") => blob::suspect(dir),
        None => dir.to_owned(),
    };
    Some(Damage::new(file, format!("cannot be read ({message})")))
}
