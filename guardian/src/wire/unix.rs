//! Unix sockets at paths of any length.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};

/// An address holds about 100 bytes. Linux lets a longer path go through an open directory.
fn with_address<T>(path: &Path, act: impl FnOnce(&SockAddr) -> io::Result<T>) -> io::Result<T> {
    match (SockAddr::unix(path), path.parent().zip(path.file_name())) {
        (Ok(address), _) => act(&address),
        (Err(_), Some((dir, name))) if cfg!(target_os = "linux") => {
            let dir = File::open(dir)?;
            act(&SockAddr::unix(Path::new(&format!("/proc/self/fd/{}", dir.as_raw_fd())).join(name))?)
        }
        (Err(error), _) => Err(error),
    }
}

pub(crate) fn connect(path: &Path, timeout: Duration) -> io::Result<Socket> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    with_address(path, |address| socket.connect_timeout(address, timeout)).map(|()| socket)
}

/// Listens where only this user can connect. It replaces a socket that a dead guardian left, and nothing else.
pub(crate) fn listen(path: &Path, backlog: i32) -> io::Result<Socket> {
    if let Ok(existing) = path.symlink_metadata() {
        if !existing.file_type().is_socket() {
            return Err(io::Error::other("a file that is not a socket is there"));
        }
        if !connect(path, Duration::from_secs(1))
            .is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
        {
            return Err(ErrorKind::AddrInUse.into());
        }
    }
    // The socket is bound where nobody else can reach it, until its mode is right.
    let private = path.with_added_extension("new");
    let draft = private.join("s");
    let clear = || drop((fs::remove_file(&draft), fs::remove_dir(&private)));
    clear();
    DirBuilder::new().mode(0o700).create(&private)?;
    let bound = Socket::new(Domain::UNIX, Type::STREAM, None).and_then(|socket| {
        with_address(&draft, |address| socket.bind(address))?;
        fs::set_permissions(&draft, Permissions::from_mode(0o600))?;
        socket.listen(backlog)?;
        fs::rename(&draft, path).map(|()| socket)
    });
    clear();
    bound
}
