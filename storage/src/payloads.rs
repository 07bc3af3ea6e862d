//! Append-only files for the data of large blocks. RocksDB would write it twice, to its log and to a table, and
//! copy it through memory between; at full load that is more than a disk takes.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sheaf_types::Epoch;

use crate::{Damage, StoreError};

pub(crate) const DIRECTORY: &str = "payloads";

/// Direct I/O needs buffers, offsets and lengths that are multiples of this.
const PAGE: usize = 4096;
/// Small enough to stay in the processor's cache.
const BUFFER_BYTES: usize = 1 << 20;
/// Small enough that deleting one does not stall the file system.
const FILE_BYTES: u64 = 256 << 20;

/// Where some bytes start, among an epoch's files.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Place {
    pub file: u64,
    pub offset: u64,
}

pub(crate) struct Payloads {
    dir: PathBuf,
    is_direct: bool,
    writer: Mutex<Writer>,
    /// The size of each file, by its epoch and number, as it was found or last synced.
    sizes: Mutex<BTreeMap<(Epoch, u64), u64>>,
}

#[derive(Default)]
struct Writer {
    /// A file is never opened for writing twice, so a torn tail is simply never referred to.
    tail: Option<Tail>,
    next_file: u64,
    /// A page longer than is used, as it may start anywhere.
    buffer: Vec<u8>,
}

struct Tail {
    file: File,
    path: PathBuf,
    epoch: Epoch,
    end: Place,
    is_synced: bool,
}

impl Payloads {
    /// `database` is the directory of the whole database.
    pub fn open(database: &Path, is_direct: bool) -> Result<Self, StoreError> {
        let payloads = Self { is_direct, ..Self::for_reading(database) };
        let open = || {
            fs::create_dir_all(&payloads.dir)?;
            File::open(database)?.sync_all()?;
            let sized =
                |(epoch, number)| Ok(((epoch, number), fs::metadata(payloads.path(epoch, number))?.len()));
            list(&payloads.dir)?.into_iter().map(sized).collect::<io::Result<BTreeMap<_, _>>>()
        };
        let sizes = open().map_err(StoreError::writing_to(&payloads.dir))?;
        payloads.writer.lock().next_file =
            sizes.keys().map(|(_, number)| number.saturating_add(1)).max().unwrap_or(0);
        *payloads.sizes.lock() = sizes;
        Ok(payloads)
    }

    pub fn for_reading(database: &Path) -> Self {
        Self {
            dir: database.join(DIRECTORY),
            is_direct: false,
            writer: Mutex::default(),
            sizes: Mutex::default(),
        }
    }

    /// Writes `parts` one after another. They are durable after the next [`Payloads::sync`].
    pub fn append<'a>(
        &self,
        epoch: Epoch,
        parts: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Place, StoreError> {
        let Writer { tail, next_file, buffer } = &mut *self.writer.lock();
        if let Some(mut closed) = tail.take_if(|tail| tail.epoch != epoch || tail.end.offset >= FILE_BYTES) {
            self.sync_tail(&mut closed)?;
        }
        let tail = match tail {
            Some(tail) => tail,
            None => tail.insert(self.create(epoch, std::mem::replace(next_file, *next_file + 1))?),
        };
        buffer.resize(BUFFER_BYTES + PAGE, 0);
        let aligned = buffer.as_ptr().addr().wrapping_neg() % PAGE;
        let (buffer, start, mut filled) = (&mut buffer[aligned..][..BUFFER_BYTES], tail.end, 0);
        for mut part in parts {
            while !part.is_empty() {
                let (head, rest) = part.split_at(part.len().min(BUFFER_BYTES - filled));
                buffer[filled..][..head.len()].copy_from_slice(head);
                (part, filled) = (rest, (filled + head.len()) % BUFFER_BYTES);
                if filled == 0 {
                    tail.write(buffer)?;
                }
            }
        }
        let padded = &mut buffer[..filled.next_multiple_of(PAGE)];
        padded[filled..].fill(0);
        tail.write(padded).map(|()| start)
    }

    pub fn sync(&self) -> Result<(), StoreError> {
        self.writer.lock().tail.as_mut().map_or(Ok(()), |tail| self.sync_tail(tail))
    }

    /// `None` if the file is gone or too short.
    pub fn read(&self, epoch: Epoch, place: Place, length: usize) -> Result<Option<Bytes>, StoreError> {
        let (path, mut bytes) = (self.path(epoch, place.file), vec![0; length]);
        match File::open(&path).and_then(|file| file.read_exact_at(&mut bytes, place.offset)) {
            Ok(()) => Ok(Some(bytes.into())),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) => Ok(None),
            Err(cause) => Err(StoreError::Unreadable { path, cause }),
        }
    }

    pub fn remove_before(&self, first: Epoch) -> Result<(), StoreError> {
        // Under this lock, so that no file is listed that a late block is about to be written to.
        let mut writer = self.writer.lock();
        // An open file would keep its space.
        writer.tail.take_if(|tail| tail.epoch < first);
        self.sizes.lock().retain(|(epoch, _), _| *epoch >= first);
        let listed = list(&self.dir).map_err(StoreError::writing_to(&self.dir))?;
        drop(writer);
        for (epoch, number) in listed.into_iter().filter(|(epoch, _)| *epoch < first) {
            let path = self.path(epoch, number);
            fs::remove_file(&path).map_err(StoreError::writing_to(&path))?;
        }
        Ok(())
    }

    /// Returns each file that should be there, with the size that it should have at least.
    pub fn sizes(&self) -> Vec<(PathBuf, u64)> {
        self.sizes.lock().iter().map(|(&(epoch, number), &size)| (self.path(epoch, number), size)).collect()
    }

    pub fn path(&self, epoch: Epoch, number: u64) -> PathBuf {
        self.dir.join(format!("{epoch}-{number}"))
    }

    fn create(&self, epoch: Epoch, number: u64) -> Result<Tail, StoreError> {
        let path = self.path(epoch, number);
        let file =
            options(self.is_direct).create_new(true).open(&path).map_err(|error| match error.kind() {
                ErrorKind::NotFound => Damage::new(self.dir.clone(), "is missing").into(),
                _ => StoreError::writing_to(&path)(error),
            })?;
        File::open(&self.dir).and_then(|dir| dir.sync_all()).map_err(StoreError::writing_to(&self.dir))?;
        Ok(Tail { file, path, epoch, end: Place { file: number, offset: 0 }, is_synced: true })
    }

    fn sync_tail(&self, tail: &mut Tail) -> Result<(), StoreError> {
        if !tail.is_synced {
            tail.file.sync_data().map_err(StoreError::writing_to(&tail.path))?;
            tail.expect_in_place()?;
            tail.is_synced = true;
            self.sizes.lock().insert((tail.epoch, tail.end.file), tail.end.offset);
        }
        Ok(())
    }
}

impl Tail {
    fn write(&mut self, pages: &[u8]) -> Result<(), StoreError> {
        // A write would fill a file that was cut short with zeros, and so hide that.
        if self.is_synced {
            self.expect_in_place()?;
        }
        self.file.write_all_at(pages, self.end.offset).map_err(StoreError::writing_to(&self.path))?;
        (self.end.offset, self.is_synced) = (self.end.offset + pages.len() as u64, false);
        Ok(())
    }

    /// A write to a file that has been unlinked succeeds, and is gone after a restart.
    fn expect_in_place(&self) -> Result<(), StoreError> {
        let held = self.file.metadata().map_err(StoreError::writing_to(&self.path))?;
        let problem = match fs::metadata(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => "is missing",
            Err(error) => return Err(StoreError::writing_to(&self.path)(error)),
            Ok(named) if (named.dev(), named.ino()) != (held.dev(), held.ino()) => "has been replaced",
            Ok(_) if held.len() < self.end.offset => "has been cut short",
            Ok(_) => return Ok(()),
        };
        Err(Damage::new(self.path.clone(), problem).into())
    }
}

/// Each file's epoch and number.
fn list(dir: &Path) -> io::Result<Vec<(Epoch, u64)>> {
    let parse = |name: &str| {
        let (epoch, number) = name.split_once('-')?;
        Some((Epoch(epoch.parse().ok()?), number.parse().ok()?))
    };
    let names = fs::read_dir(dir)?.map(|entry| entry.map(|entry| entry.file_name()));
    names.filter_map(|name| name.map(|name| parse(name.to_str()?)).transpose()).collect()
}

/// Payloads are seldom read again, and copying them into the page cache costs more than the rest of a write.
fn options(is_direct: bool) -> fs::OpenOptions {
    let mut options = File::options();
    #[cfg(target_os = "linux")]
    std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, if is_direct { libc::O_DIRECT } else { 0 });
    options.write(true).clone()
}

/// Some file systems refuse it.
pub(crate) fn allows_direct_io(dir: &Path) -> bool {
    let probe = dir.join("direct-io-probe");
    let opened =
        fs::create_dir_all(dir).and_then(|()| options(true).create(true).truncate(true).open(&probe));
    let _ = fs::remove_file(&probe);
    cfg!(target_os = "linux") && opened.is_ok()
}
