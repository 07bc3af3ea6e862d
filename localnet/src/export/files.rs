//! Templates, and an output directory that appears whole or not at all.

use std::fmt::Display;
use std::fs::{self, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

pub const SECRET: u32 = 0o600;
pub const PUBLIC: u32 = 0o644;
pub const PROGRAM: u32 = 0o755;

/// Removed when dropped, unless it is published.
pub struct Draft {
    dir: TempDir,
    out: PathBuf,
}

impl Draft {
    pub fn new(out: &Path) -> Result<Self> {
        match fs::read_dir(out).map(|mut entries| entries.next()) {
            Ok(None) => {}
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            _ => bail!(
                "{} already exists, and keys are never overwritten; choose another --out",
                out.display()
            ),
        }
        let unwritable = || format!("cannot create {}; choose another --out", out.display());
        let out = std::path::absolute(out).with_context(unwritable)?.components().collect::<PathBuf>();
        let parent = out.parent().with_context(unwritable)?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(".export-").permissions(Permissions::from_mode(0o700));
        let dir = fs::create_dir_all(parent).and_then(|()| builder.tempdir_in(parent));
        Ok(Self { dir: dir.with_context(unwritable)?, out })
    }

    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    pub fn publish(mut self) -> Result<()> {
        // The directory is full of keys, and may be inside a repository.
        write(&self.path().join(".gitignore"), "*\n", PUBLIC)?;
        rename(self.dir.path(), &self.out)?;
        self.dir.disable_cleanup(true);
        Ok(())
    }
}

/// Replaces each `{{key}}`.
pub fn fill(template: &str, values: &[(&str, &dyn Display)]) -> String {
    let replace = |text: String, (key, value): &(&str, &dyn Display)| {
        text.replace(&format!("{{{{{key}}}}}"), &value.to_string())
    };
    values.iter().fold(template.to_owned(), replace)
}

/// The mode is exact whatever the umask, as a container reads these as another user.
pub fn write(path: &Path, text: &str, mode: u32) -> Result<()> {
    let written =
        fs::write(path, text).and_then(|()| fs::set_permissions(path, Permissions::from_mode(mode)));
    written.with_context(|| format!("cannot write {}", path.display()))
}

pub fn create_dir(path: &Path, mode: u32) -> Result<()> {
    let created =
        fs::create_dir_all(path).and_then(|()| fs::set_permissions(path, Permissions::from_mode(mode)));
    created.with_context(|| format!("cannot create {}", path.display()))
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {}", path.display()))
}

pub fn remove(path: &Path) -> Result<()> {
    fs::remove_file(path).with_context(|| format!("cannot remove {}", path.display()))
}

pub fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).with_context(|| format!("cannot create {}", to.display()))
}
