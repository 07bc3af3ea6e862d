//! Tells one run of an application from the next. ABCI has no call for that, so the operating system is asked.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// The state of a listening socket in Linux's tables.
const LISTENING: &str = "0A";

/// What is known of the run of the application that a connection leads to. Neither part holds a space.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Instance {
    /// This changes whenever the node's host starts.
    pub boot: Option<String>,
    /// This names the listening socket, which each run makes anew. It is unknown if that is on another host.
    pub listener: Option<String>,
}

impl Instance {
    pub fn behind_unix(path: &Path) -> Self {
        // A new file often gets the inode of the one just removed, so the time counts too.
        let name = |file: fs::Metadata| format!("unix:{}:{}.{}", file.ino(), file.mtime(), file.mtime_nsec());
        Self { boot: boot_id(), listener: fs::metadata(path).ok().map(name) }
    }

    pub fn behind_tcp(local: SocketAddr, peer: SocketAddr) -> Self {
        let is_here = peer.ip().is_loopback() || peer.ip() == local.ip();
        let inode = is_here.then(|| listening_inode(peer)).flatten();
        Self { boot: boot_id(), listener: inode.map(|inode| format!("tcp:{inode}")) }
    }

    /// Returns whether this run came after `earlier`, or `None` if there is no telling.
    ///
    /// A restart of the node's host counts wherever the application is, so that a network that loses power comes
    /// back unaided.
    pub fn has_replaced(&self, earlier: &Self) -> Option<bool> {
        let differ = |now: &Option<String>, then: &Option<String>| Some(now.as_ref()? != then.as_ref()?);
        differ(&self.boot, &earlier.boot)
            .filter(|rebooted| *rebooted)
            .or(differ(&self.listener, &earlier.listener))
    }
}

fn boot_id() -> Option<String> {
    let text = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    text.split_whitespace().next().map(str::to_owned)
}

fn listening_inode(address: SocketAddr) -> Option<u64> {
    let tables = ["/proc/net/tcp", "/proc/net/tcp6"].into_iter().filter_map(|path| File::open(path).ok());
    let rows = tables.flat_map(|table| BufReader::new(table).lines().map_while(Result::ok));
    rows.filter_map(|row| inode_if_listening(&row, address)).min()
}

fn inode_if_listening(row: &str, address: SocketAddr) -> Option<u64> {
    let columns: Vec<_> = row.split_whitespace().collect();
    let [_, local, _, LISTENING, _, _, _, _, _, inode, ..] = columns[..] else { return None };
    let (ip, port) = local.split_once(':')?;
    let ip = parse_ip(ip)?;
    let serves_ip = ip.is_unspecified() || ip.to_canonical() == address.ip().to_canonical();
    let serves = serves_ip && u16::from_str_radix(port, 16) == Ok(address.port());
    inode.parse().ok().filter(|inode| serves && *inode != 0)
}

/// The tables print an address as 32-bit words in the host's byte order.
fn parse_ip(hex: &str) -> Option<IpAddr> {
    let word = |at: usize| Some(u32::from_str_radix(hex.get(at..at + 8)?, 16).ok()?.to_ne_bytes());
    let bytes = (0..hex.len()).step_by(8).map(word).collect::<Option<Vec<_>>>()?.concat();
    let v4 = <[u8; 4]>::try_from(&bytes[..]).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(&bytes[..]).map(IpAddr::from)).ok()
}
