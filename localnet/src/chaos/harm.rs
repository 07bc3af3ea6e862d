//! The ways in which chaos spoils a file of a node's database.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use fastrand::Rng;

/// A kind is chosen first, or the many tables would be nearly all that is ever hit.
const KINDS: [&str; 7] = [".log", "MANIFEST-", "CURRENT", "OPTIONS-", ".sst", ".blob", "payloads/"];

/// Spoils one file in `db`, and returns what it did in words.
pub(super) fn spoil_a_file(db: &Path, rng: &mut Rng) -> io::Result<String> {
    loop {
        let (files, kind) = (files_in(db)?, KINDS[rng.usize(..KINDS.len())]);
        if files.is_empty() {
            return Err(io::Error::other("it has no files"));
        }
        let candidates: Vec<_> = files.iter().filter(|name| name.to_string_lossy().contains(kind)).collect();
        let Some(name) = rng.choice(candidates) else { continue };
        match spoil(&db.join(name), rng) {
            // A running node has compacted it away.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            outcome => return outcome.map(|deed| format!("{deed} db/{}", name.display())),
        }
    }
}

fn spoil(path: &Path, rng: &mut Rng) -> io::Result<&'static str> {
    let file = File::options().read(true).write(true).open(path)?;
    let size = file.metadata()?.len();
    let offset = rng.u64(..size.max(1));
    match rng.u8(..4) {
        0 if size > 0 => {
            let mut byte = [0];
            file.read_exact_at(&mut byte, offset)?;
            file.write_all_at(&[!byte[0]], offset).map(|()| "flip a byte of")
        }
        1 => file.set_len(offset).map(|()| "cut short"),
        2 => file.set_len(0).and_then(|()| file.set_len(size)).map(|()| "zero"),
        _ => fs::remove_file(path).map(|()| "delete"),
    }
}

/// Copies the database of a node that is down.
pub(super) fn copy(db: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to.join("payloads"))?;
    files_in(db)?.iter().try_for_each(|name| fs::copy(db.join(name), to.join(name)).map(drop))
}

/// Returns paths that are relative to `db`, in order.
fn files_in(db: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for folder in ["", "payloads"].map(Path::new) {
        for entry in fs::read_dir(db.join(folder))? {
            let entry = entry?;
            files.extend(entry.path().is_file().then(|| folder.join(entry.file_name())));
        }
    }
    files.sort();
    Ok(files)
}
