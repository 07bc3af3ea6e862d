//! Bounded reads and durable writes.

use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{ErrorKind, Read, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::Path,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{ConfigError, unknown_version};

/// The mode of a file that only its owner may read.
pub const SECRET: u32 = 0o600;
/// The mode of a file that anyone may read.
pub const PUBLIC: u32 = 0o644;

/// This is several times the size of the largest genesis.
const MAX_FILE_BYTES: u64 = 8 << 20;

/// Reads a text file. `remedy` is what to tell the user if the file is missing.
pub fn read(path: &Path, remedy: &'static str) -> Result<String, ConfigError> {
    let file = File::open(path).map_err(|cause| match cause.kind() {
        ErrorKind::NotFound => ConfigError::Missing { path: path.to_owned(), remedy },
        _ => ConfigError::io("read", path)(cause),
    })?;
    // The buffer starts large enough, as growing it would leave a copy of a secret behind.
    let size = file.metadata().map_or(0, |metadata| metadata.len().min(MAX_FILE_BYTES));
    let mut bytes = Vec::with_capacity(size as usize + 4096);
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(ConfigError::io("read", path))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(ConfigError::invalid(path, None, "it is over 8 MiB; check that this is the right file"));
    }
    decode_text(bytes).ok_or_else(|| ConfigError::invalid(path, None, "it is not UTF-8 or UTF-16 text"))
}

/// Windows editors put a byte-order mark first, and PowerShell writes UTF-16.
fn decode_text(mut bytes: Vec<u8>) -> Option<String> {
    let unit: fn([u8; 2]) -> u16 = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => {
            bytes.drain(..if bytes.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 });
            return String::from_utf8(bytes).ok();
        }
    };
    let (pairs, []) = bytes.as_chunks() else { return None };
    let units = pairs.iter().copied().map(unit).skip_while(|unit| *unit == 0xfeff);
    char::decode_utf16(units).collect::<Result<_, _>>().ok()
}

/// Parses the text of a file. An error gives the line and the key, and may quote the text.
pub fn parse_json<T: DeserializeOwned>(path: &Path, text: &str) -> Result<T, ConfigError> {
    let explain = |error: &serde_json::Error, key: String| {
        let message = error.to_string();
        let problem = message.rsplit_once(" at line ").map_or(&message[..], |(problem, _)| problem);
        let place = if matches!(&key[..], "." | "?") { String::new() } else { format!(" (at `{key}`)") };
        ConfigError::invalid(
            path,
            Some(error.line()),
            format!("{problem}{place}").replace(char::is_control, "?"),
        )
    };
    let mut json = serde_json::Deserializer::from_str(text);
    let value = serde_path_to_error::deserialize(&mut json)
        .map_err(|error| explain(error.inner(), error.path().to_string()))?;
    json.end().map(|()| value).map_err(|error| explain(&error, ".".into()))
}

/// Checks a document's `version`. Call it before parsing, or a later format is reported by its first unknown field.
pub fn check_json_version(json: &[u8], supported: u32) -> Result<(), String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    match serde_json::from_slice(json) {
        Ok(Versioned { version }) if version != supported => Err(unknown_version(version, supported)),
        _ => Ok(()),
    }
}

pub fn to_json(path: &Path, value: &impl Serialize) -> Result<Vec<u8>, ConfigError> {
    let mut bytes = Vec::with_capacity(4096);
    serde_json::to_writer_pretty(&mut bytes, value)
        .map_err(|error| ConfigError::io("write", path)(error.into()))?;
    bytes.push(b'\n');
    Ok(bytes)
}

/// Writes a new file, and fails if one is already there.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<(), ConfigError> {
    write_new(path, bytes, mode).map_err(ConfigError::io("write", path))?;
    sync_parent(path)
}

/// Writes or replaces a file. A crash leaves the old content or the new, never a mixture.
pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<(), ConfigError> {
    let draft = path.with_added_extension("tmp");
    // A draft that a crash left behind would keep its own mode.
    let _ = fs::remove_file(&draft);
    write_new(&draft, bytes, mode)
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| drop(fs::remove_file(&draft)))
        .map_err(ConfigError::io("write", path))?;
    sync_parent(path)
}

pub fn create_dir(path: &Path, mode: u32) -> Result<(), ConfigError> {
    DirBuilder::new().recursive(true).mode(mode).create(path).map_err(ConfigError::io("create", path))?;
    sync_parent(path)
}

pub fn rename(from: &Path, to: &Path) -> Result<(), ConfigError> {
    fs::rename(from, to).map_err(ConfigError::io("move", from))?;
    sync_parent(to).and_then(|()| sync_parent(from))
}

pub fn remove(path: &Path) -> Result<(), ConfigError> {
    fs::remove_file(path).map_err(ConfigError::io("remove", path))?;
    sync_parent(path)
}

/// Turns a missing file into `None`.
pub fn optional<T>(outcome: Result<T, ConfigError>) -> Result<Option<T>, ConfigError> {
    match outcome {
        Err(ConfigError::Missing { .. }) => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn write_new(path: &Path, bytes: &[u8], mode: u32) -> std::io::Result<()> {
    let mut file = OpenOptions::new().write(true).create_new(true).mode(mode).open(path)?;
    file.write_all(bytes)?;
    file.sync_all()
}

fn sync_parent(path: &Path) -> Result<(), ConfigError> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    File::open(parent).and_then(|dir| dir.sync_all()).map_err(ConfigError::io("sync", parent))
}
