//! Append-only files for the data of large blocks. RocksDB would write it twice, to its log and to a table, and
//! copy it through memory between; at full load that is more than a disk takes.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sheaf_types::Epoch;

/// Direct I/O needs buffers, offsets and lengths that are multiples of this.
const PAGE: usize = 4096;
/// Small enough to stay in the processor's cache.
const BUFFER_BYTES: usize = 1 << 20;
/// Small enough that deleting one does not stall the file system.
const FILE_BYTES: u64 = 256 << 20;

/// Where some bytes start, among an epoch's files.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Place {
    file: u64,
    offset: u64,
}

pub(crate) struct Payloads {
    dir: PathBuf,
    is_direct: bool,
    writer: Mutex<Writer>,
}

struct Writer {
    /// A file is never opened for writing twice, so a torn tail is simply never referred to.
    tail: Option<Tail>,
    next_file: u64,
    /// A page longer than is used, as it may start anywhere.
    buffer: Vec<u8>,
}

struct Tail {
    file: File,
    epoch: Epoch,
    end: Place,
    is_synced: bool,
}

impl Payloads {
    pub fn open(dir: PathBuf, is_direct: bool) -> io::Result<Self> {
        fs::create_dir_all(&dir)?;
        File::open(dir.join(".."))?.sync_all()?;
        let next_file = list(&dir)?.iter().map(|(_, number)| number.saturating_add(1)).max().unwrap_or(0);
        Ok(Self { dir, is_direct, writer: Mutex::new(Writer { tail: None, next_file, buffer: Vec::new() }) })
    }

    /// Writes `parts` one after another. They are durable after the next [`Payloads::sync`].
    pub fn append<'a>(&self, epoch: Epoch, parts: impl Iterator<Item = &'a [u8]>) -> io::Result<Place> {
        let Writer { tail, next_file, buffer } = &mut *self.writer.lock();
        if let Some(mut closed) = tail.take_if(|tail| tail.epoch != epoch || tail.end.offset >= FILE_BYTES) {
            closed.sync()?;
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

    pub fn sync(&self) -> io::Result<()> {
        self.writer.lock().tail.as_mut().map_or(Ok(()), Tail::sync)
    }

    /// `None` if the file is gone or too short.
    pub fn read(&self, epoch: Epoch, place: Place, length: usize) -> io::Result<Option<Bytes>> {
        let mut bytes = vec![0; length];
        match File::open(self.path(epoch, place.file))
            .and_then(|file| file.read_exact_at(&mut bytes, place.offset))
        {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) => Ok(None),
            outcome => outcome.map(|()| Some(bytes.into())),
        }
    }

    pub fn remove_before(&self, first: Epoch) -> io::Result<()> {
        // An open file would keep its space.
        self.writer.lock().tail.take_if(|tail| tail.epoch < first);
        let mut old = list(&self.dir)?.into_iter().filter(|(epoch, _)| *epoch < first);
        old.try_for_each(|(epoch, number)| fs::remove_file(self.path(epoch, number)))
    }

    fn create(&self, epoch: Epoch, number: u64) -> io::Result<Tail> {
        let file = options(self.is_direct).create_new(true).open(self.path(epoch, number))?;
        File::open(&self.dir)?.sync_all()?;
        Ok(Tail { file, epoch, end: Place { file: number, offset: 0 }, is_synced: true })
    }

    fn path(&self, epoch: Epoch, number: u64) -> PathBuf {
        self.dir.join(format!("{epoch}-{number}"))
    }
}

impl Tail {
    fn write(&mut self, pages: &[u8]) -> io::Result<()> {
        self.file.write_all_at(pages, self.end.offset)?;
        (self.end.offset, self.is_synced) = (self.end.offset + pages.len() as u64, false);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        if self.is_synced { Ok(()) } else { self.file.sync_data().map(|()| self.is_synced = true) }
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
