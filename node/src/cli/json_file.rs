//! The JSON files that people pass to one another. Each has a `version`.

use std::{
    fs::{self, File},
    io::{Read, Write},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub const VERSION: u32 = 1;

/// `what` names the kind of file, for errors.
pub fn read<T: DeserializeOwned>(path: &Path, what: &str, max_bytes: u64) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }

    let (mut bytes, name) = (Vec::new(), path.display());
    let read = File::open(path).and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes));
    let wrong_file = || format!("{name} is not a {what}");
    ensure!(
        read.with_context(|| format!("cannot read {name}"))? as u64 <= max_bytes,
        "{}: it is too large",
        wrong_file()
    );
    // First, or a later format would be reported by its first unknown field.
    let Versioned { version } = serde_json::from_slice(&bytes).with_context(wrong_file)?;
    ensure!(
        version == VERSION,
        "{name} has version {version}, and this build reads version {VERSION}; use the build that wrote it"
    );
    serde_json::from_slice(&bytes).with_context(wrong_file)
}

/// Lets a command fail before it does anything that the file is to record.
pub fn ensure_absent(path: &Path) -> Result<()> {
    ensure!(
        path.symlink_metadata().is_err(),
        "{} exists; choose another --out, or remove it",
        path.display()
    );
    Ok(())
}

pub fn create(path: &Path, value: &impl Serialize) -> Result<()> {
    ensure_absent(path)?;
    let text = serde_json::to_string_pretty(value)? + "\n";
    let written = File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()).and_then(|()| file.sync_all()));
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// A crash leaves the old content or the new, never a mixture.
pub fn replace(path: &Path, value: &impl Serialize) -> Result<()> {
    let draft = path.with_added_extension(format!("{}.tmp", std::process::id()));
    let replaced = create(&draft, value)
        .and_then(|()| fs::rename(&draft, path).with_context(|| format!("cannot write {}", path.display())));
    replaced.inspect_err(|_| drop(fs::remove_file(&draft)))
}
