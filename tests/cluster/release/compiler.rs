//! Compiles code from outside the workspace against the libraries that cargo has already built for it.
//!
//! A package of its own would resolve features differently, and so compile most dependencies again.

use std::collections::BTreeMap;
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

use crate::support::{Run, build_workspace};

/// The crates from outside that the programs use.
const DEPENDENCIES: [&str; 4] = ["anyhow", "blake3", "serde_json", "tokio"];

/// Each crate's name, and its compiled library.
static LIBRARIES: LazyLock<BTreeMap<String, PathBuf>> = LazyLock::new(|| {
    let messages = build_workspace().args(["--lib", "--message-format=json-render-diagnostics"]).succeeds();
    let library = |line: &str| {
        let message: Value = serde_json::from_str(line).ok()?;
        let name = message["target"]["name"].as_str()?;
        let mut files = message["filenames"].as_array()?.iter().filter_map(Value::as_str);
        // Build scripts and macros have unoptimised copies of some crates, which a program must not link.
        let is_wanted = name.starts_with("sheaf_")
            || DEPENDENCIES.contains(&name) && message["profile"]["opt_level"] != "0";
        Some((name.to_owned(), files.find(|file| is_wanted && file.ends_with(".rlib"))?.into()))
    };
    messages.lines().filter_map(library).collect()
});

/// Returns `rustc` or `rustdoc`, ready to compile `source` against the current crates.
pub fn against_current_crates(tool: &str, source: &Path) -> Command {
    let mut command = Command::new(env::var_os(tool.to_uppercase()).unwrap_or(tool.into()));
    command.arg(source).args(["--edition", "2024"]);
    for (name, library) in LIBRARIES.iter() {
        command.arg("--extern").arg(format!("{name}={}", library.display()));
    }
    command.arg("-L").arg(format!("dependency={}", LIBRARIES["tokio"].parent().unwrap().display()));
    command
}
