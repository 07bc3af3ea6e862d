//! The guardian's record on disk.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use sheaf_files::{self as files, ConfigError};
use sheaf_safety::SafetyData;

use crate::safety_layout::{Found, PAGE, read_file, sectors, used_bytes, whole_file};

const FILE_NAME: &str = "safety.dat";
const MAX_FILE_BYTES: u64 = 2 << 30;
/// A read that overlaps a save looks like damage, so [`SafetyFile::peek`] tries this many times.
const PEEK_ATTEMPTS: usize = 20;

const NEVER_RECREATED: &str = "it records what this validator has signed, and signing without it could fork \
    the log, so it is never recreated; do not put an older copy back, but run `sheaf guardian recover`";

/// The open `safety.dat`. It holds an exclusive lock, so that two guardians cannot share one record.
pub struct SafetyFile {
    path: PathBuf,
    file: File,
    half_bytes: usize,
    current_half: usize,
    last_save: u64,
    /// Every byte that the file should hold, by which [`SafetyFile::verify`] notices any other writer.
    image: Vec<u8>,
    lock: Lock,
}

struct Lock(File);

impl Lock {
    fn take(dir: &Path) -> Result<Self, ConfigError> {
        let file = File::open(dir).map_err(ConfigError::io("open", dir))?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(ConfigError::InUse { path: dir.to_owned() }),
            Err(TryLockError::Error(cause)) => Err(ConfigError::io("lock", dir)(cause)),
        }
    }
}

impl Drop for Lock {
    /// Unlocks explicitly: closing is not enough while a child that is being spawned shares the descriptor.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

impl SafetyFile {
    /// Writes an empty record, which is true only of keys that were just made.
    pub(crate) fn create(dir: &Path) -> Result<(), ConfigError> {
        files::create(
            &dir.join(FILE_NAME),
            &whole_file(&SafetyData::for_new_keys().to_bytes(), 1),
            files::SECRET,
        )
    }

    /// Locks the record in `dir`, and reads it.
    pub fn open(dir: &Path) -> Result<(Self, SafetyData), ConfigError> {
        let (path, lock) = (dir.join(FILE_NAME), Lock::take(dir)?);
        let image = read_bytes(&path)?;
        let Found { data, half_bytes, current_half, last_save } = parse(&path, &image)?;
        let file = open_to_update(&path).map_err(ConfigError::io("open for writing", &path))?;
        // A killed process may have left its last save in the page cache alone.
        file.sync_all().and_then(|()| lock.0.sync_all()).map_err(ConfigError::io("sync", &path))?;
        Ok((Self { path, file, half_bytes, current_half, last_save, image, lock }, data))
    }

    /// Reads the record without the lock. It may be out of date at once, so it is only for display.
    pub fn peek(dir: &Path) -> Result<SafetyData, ConfigError> {
        let attempt = || read(&dir.join(FILE_NAME)).map(|found| found.data);
        (1..PEEK_ATTEMPTS).find_map(|_| attempt().ok()).map_or_else(attempt, Ok)
    }

    /// Replaces the record with what `rebuild` makes of it. `rebuild` is given `None` if the record is
    /// missing or damaged, and a damaged one is kept as `safety.dat.damaged`.
    pub fn rebuild<E: From<ConfigError>>(
        dir: &Path,
        rebuild: impl FnOnce(Option<SafetyData>) -> Result<SafetyData, E>,
    ) -> Result<SafetyData, E> {
        let (path, _lock) = (dir.join(FILE_NAME), Lock::take(dir)?);
        let remains = match read(&path) {
            Ok(found) => Some(found.data),
            Err(ConfigError::Missing { .. }) => None,
            Err(ConfigError::Invalid { .. }) => {
                fs::copy(&path, path.with_added_extension("damaged"))
                    .map_err(ConfigError::io("copy", &path))?;
                None
            }
            Err(error) => return Err(error.into()),
        };
        let data = rebuild(remains)?;
        files::replace(&path, &whole_file(&data.to_bytes(), 1), files::SECRET)?;
        Ok(data)
    }

    /// Deletes the record, once it has moved to another store.
    pub fn remove(self) -> Result<(), ConfigError> {
        files::remove(&self.path)
    }

    /// Returns once `data` would survive a loss of power.
    pub fn save(&mut self, data: &SafetyData) -> Result<(), ConfigError> {
        let data = &data.to_bytes();
        self.last_save = self.last_save.saturating_add(1);
        if used_bytes(data.len()) > self.half_bytes {
            // Writing the file anew would hide that it had been deleted or moved.
            self.verify()?;
            let bytes = whole_file(data, self.last_save);
            files::replace(&self.path, &bytes, files::SECRET)?;
            self.file = open_to_update(&self.path).map_err(ConfigError::io("open", &self.path))?;
            (self.half_bytes, self.current_half) = ((bytes.len() - PAGE) / 2, 0);
            self.image = bytes;
            return Ok(());
        }
        let half = 1 - self.current_half;
        let offset = PAGE + half * self.half_bytes;
        let sectors = sectors(data, self.last_save, offset, used_bytes(data.len()));
        let written = self.file.write_all_at(&sectors, offset as u64).and_then(|()| self.file.sync_data());
        written.map_err(ConfigError::io("write", &self.path))?;
        self.current_half = half;
        self.image[offset..offset + sectors.len()].copy_from_slice(&sectors);
        Ok(())
    }

    /// Checks that a restart would find the last save, and syncs nothing if so. A save goes to the open file, which
    /// may no longer be the one that has the name. After an error the record must not be used again.
    pub fn verify(&mut self) -> Result<(), ConfigError> {
        let found = read_bytes(&self.path)?;
        let damage = match is_at(&self.file, &self.path) {
            true if found == self.image => return Ok(()),
            true => "it was overwritten while the guardian ran",
            false => "it was replaced while the guardian ran",
        };
        let outcome = match self.displace(&found) {
            Ok(true) => {
                "the true record is back in its place, so stop whatever did that, and start again".into()
            }
            Ok(false) => {
                "it is newer than this guardian's own, so stop any other use of these keys, and run \
                `sheaf guardian recover`"
                    .into()
            }
            Err(error) => format!("it could not be put right ({error}), so run `sheaf guardian recover`"),
        };
        Err(ConfigError::invalid(&self.path, None, format!("{damage}; {outcome}")))
    }

    /// Moves what was `found` aside, as an older copy would look sound to the next start. Returns whether the true
    /// record took its place.
    fn displace(&self, found: &[u8]) -> Result<bool, ConfigError> {
        let dir = self.path.parent().unwrap_or(Path::new("."));
        // The whole folder may have been replaced, and another guardian may be running in the new one.
        let _lock = (!is_at(&self.lock.0, dir)).then(|| Lock::take(dir)).transpose()?;
        files::rename(&self.path, &self.path.with_added_extension("damaged"))?;
        if read_file(found).is_ok_and(|other| other.last_save > self.last_save) {
            return Ok(false);
        }
        files::replace(&self.path, &self.image, files::SECRET).map(|()| true)
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
    file.metadata().is_ok_and(|open| fs::metadata(path).is_ok_and(|named| identity(named) == identity(open)))
}

fn open_to_update(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).open(path)
}

fn read(path: &Path) -> Result<Found, ConfigError> {
    parse(path, &read_bytes(path)?)
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, ConfigError> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| {
        // This is on the signing path, where one read is better than the many that a growing buffer takes.
        bytes.try_reserve_exact(file.metadata()?.len().min(MAX_FILE_BYTES) as usize + 1)?;
        file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)
    });
    read.map_err(|cause| match cause.kind() {
        ErrorKind::NotFound => ConfigError::Missing { path: path.to_owned(), remedy: NEVER_RECREATED },
        _ => ConfigError::io("read", path)(cause),
    })?;
    Ok(bytes)
}

fn parse(path: &Path, bytes: &[u8]) -> Result<Found, ConfigError> {
    read_file(bytes).map_err(|error| ConfigError::invalid(path, None, format!("{error}; {NEVER_RECREATED}")))
}
