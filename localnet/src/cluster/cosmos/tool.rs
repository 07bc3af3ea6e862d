//! Runs a chain's own commands on one of its homes.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// A command that fails may print its whole usage before the cause.
const LAST_LINES: usize = 5;

pub(super) struct Tool<'a> {
    pub binary: &'a Path,
    pub home: PathBuf,
}

impl Tool<'_> {
    /// Returns what it printed. Older releases of the SDK print results to standard error.
    pub fn run(&self, arguments: &[&str]) -> Result<String> {
        let mut command = Command::new(self.binary);
        let output = command.args(arguments).arg("--home").arg(&self.home).stdin(Stdio::null()).output();
        let output = output.with_context(|| format!("cannot run {}", self.binary.display()))?;
        let [printed, complaint] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        let lines: Vec<_> = complaint.lines().collect();
        ensure!(
            output.status.success(),
            "`{} {}` failed ({}); --cosmos needs a chain on Cosmos SDK 0.50 or 0.53. It said:\n{}",
            self.binary.display(),
            arguments.join(" "),
            output.status,
            lines[lines.len().saturating_sub(LAST_LINES)..].join("\n")
        );
        Ok(if printed.trim().is_empty() { complaint } else { printed }.into_owned())
    }

    pub fn genesis_path(&self) -> PathBuf {
        self.home.join("config/genesis.json")
    }
}
