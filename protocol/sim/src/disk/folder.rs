//! A folder in memory, whose unsynced files may lose any part of themselves with the power.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, BufRead, Cursor, ErrorKind};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use sheaf_node_core::Folder;

use super::Fuse;

pub struct MemoryFolder {
    files: Mutex<BTreeMap<String, File>>,
    fuse: Arc<Fuse>,
}

#[derive(Default)]
struct File {
    bytes: Vec<u8>,
    is_synced: bool,
}

impl MemoryFolder {
    pub fn new(fuse: Arc<Fuse>) -> Self {
        Self { files: Mutex::default(), fuse }
    }

    pub fn lose_power(&self, rng: &mut Rng) {
        self.files.lock().retain(|_, file| {
            if !file.is_synced && rng.bool() {
                file.bytes.truncate(rng.usize(..=file.bytes.len()));
            }
            file.is_synced || rng.u8(..4) > 0
        });
    }

    fn change(&self, name: &str, change: impl FnOnce(&mut Vec<u8>)) {
        let mut files = self.files.lock();
        let file = files.entry(name.into()).or_default();
        change(&mut file.bytes);
        file.is_synced = false;
    }
}

impl fmt::Display for MemoryFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the staging folder")
    }
}

impl Folder for MemoryFolder {
    fn open(&self, name: &str) -> io::Result<Box<dyn BufRead>> {
        Ok(Box::new(Cursor::new(self.files.lock().get(name).ok_or(ErrorKind::NotFound)?.bytes.clone())))
    }

    fn size(&self, name: &str) -> io::Result<Option<u64>> {
        Ok(self.files.lock().get(name).map(|file| file.bytes.len() as u64))
    }

    fn write_at(&self, name: &str, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let place = offset as usize..offset as usize + bytes.len();
        self.change(name, |file| {
            file.resize(file.len().max(place.end), 0);
            file[place].copy_from_slice(bytes);
        });
        Ok(())
    }

    fn set_size(&self, name: &str, size: u64) -> io::Result<()> {
        self.change(name, |file| file.resize(size as usize, 0));
        Ok(())
    }

    fn sync(&self, name: &str) -> io::Result<()> {
        self.files.lock().get_mut(name).ok_or(ErrorKind::NotFound)?.is_synced = true;
        Ok(())
    }

    fn remove_all(&self, first: &str) -> io::Result<()> {
        self.fuse.pass().map_err(io::Error::other)?;
        self.files.lock().remove(first);
        self.fuse.pass().map_err(io::Error::other)?;
        self.files.lock().clear();
        Ok(())
    }
}
