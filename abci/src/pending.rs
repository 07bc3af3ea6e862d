//! The note of work that the application has been given and has not committed.
//!
//! It need only outlast the node's process, as it no longer counts once the host has restarted. So it is never
//! synced. It is one line of a fixed length, which one write replaces whole.

use std::fs::{File, OpenOptions};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::Error;
use crate::instance::Instance;

const VERSION: &str = "1";
const LINE_BYTES: usize = 256;
const UNKNOWN: &str = "-";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Work {
    /// InitChain was sent, and may have run.
    InitChain,
    /// InitChain was answered. Its effects are committed only with the first block.
    Initialized,
    /// A snapshot was offered, and some of its chunks may have been applied.
    Snapshot,
    /// FinalizeBlock was sent for this height, and Commit has not been answered.
    Block(u64),
}

impl Work {
    /// Says whether an application that reports `height` may hold this work. At any other it has committed the work,
    /// or has lost it. It reports 0 until it has committed the chain's `first_height`.
    pub fn is_held_at(self, height: u64, first_height: u64) -> bool {
        match self {
            Self::Block(block) => height == block.saturating_sub(1) || height == 0 && block == first_height,
            _ => height == 0,
        }
    }

    pub fn call(self) -> &'static str {
        match self {
            Self::InitChain | Self::Initialized => "InitChain",
            Self::Snapshot => "OfferSnapshot",
            Self::Block(_) => "FinalizeBlock",
        }
    }

    pub fn describe(self) -> String {
        match self {
            Self::InitChain | Self::Initialized => "InitChain".into(),
            Self::Snapshot => "part of a snapshot".into(),
            Self::Block(height) => format!("block {height}"),
        }
    }
}

pub(crate) struct PendingFile(pub PathBuf);

impl PendingFile {
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Returns the work, and the run of the application that was given it.
    pub fn read(&self) -> Result<Option<(Work, Instance)>, Error> {
        let mut line = Vec::new();
        match File::open(&self.0).and_then(|file| file.take(LINE_BYTES as u64).read_to_end(&mut line)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            read => read.map_err(|error| self.unusable(&format!("cannot be read ({error})")))?,
        };
        // A loss of power can leave a new file empty, or full of zeros.
        let line = String::from_utf8_lossy(&line).replace('\0', " ");
        let known = |word: &str| (word != UNKNOWN).then(|| word.to_owned());
        let damaged = || self.unusable("is damaged, or was written by a later build");
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [] | [VERSION, "nothing"] => Ok(None),
            [VERSION, work, boot, listener] => {
                let work = match work {
                    "init-chain" => Work::InitChain,
                    "initialized" => Work::Initialized,
                    "snapshot" => Work::Snapshot,
                    _ => Work::Block(
                        work.strip_prefix("block:").and_then(|n| n.parse().ok()).ok_or_else(damaged)?,
                    ),
                };
                Ok(Some((work, Instance { boot: known(boot), listener: known(listener) })))
            }
            _ => Err(damaged()),
        }
    }

    pub fn write(&self, work: Work, instance: &Instance) -> Result<(), Error> {
        let work = match work {
            Work::InitChain => "init-chain".into(),
            Work::Initialized => "initialized".into(),
            Work::Snapshot => "snapshot".into(),
            Work::Block(height) => format!("block:{height}"),
        };
        let [boot, listener] =
            [&instance.boot, &instance.listener].map(|part| part.as_deref().unwrap_or(UNKNOWN));
        self.write_line(&format!("{VERSION} {work} {boot} {listener}"))
    }

    pub fn clear(&self) -> Result<(), Error> {
        self.write_line(&format!("{VERSION} nothing"))
    }

    /// Opens the file by its name each time, as an operator may have deleted it.
    fn write_line(&self, text: &str) -> Result<(), Error> {
        let line = format!("{text:width$}\n", width = LINE_BYTES - 1);
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(&self.0);
        file.and_then(|file| file.write_all_at(line.as_bytes(), 0))
            .map_err(|error| self.unusable(&format!("cannot be written ({error})")))
    }

    fn unusable(&self, problem: &str) -> Error {
        Error::Wrong(format!(
            "{}, which says what it has not committed, {problem}; restart the application, delete that file, and \
             check that the home is writable",
            self.0.display()
        ))
    }
}
