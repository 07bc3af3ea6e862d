//! What passes between a node and a separate guardian.
//!
//! Each end first sends [`GREETING`]. Then the node sends a batch and the guardian a [`Reply`], in turn. Each
//! is a frame: a little-endian `u32` length, and that much BCS. In place of a batch the node may send
//! [`FEATURES_QUERY`].

pub(crate) mod tls;
pub(crate) mod unix;

use std::io::{self, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use rustls::{ClientConnection, ServerConnection, StreamOwned};
use serde::{Deserialize, Serialize};
use sheaf_safety::Refusal;
use sheaf_types::encode_into;
use socket2::Socket;

use crate::Answers;

/// The last two bytes are the protocol's version.
const GREETING: &[u8; 16] = b"sheaf-guardian\x01\x00";
/// Asks which features the guardian can run. It reads as an empty batch with bytes left over, which a guardian from
/// before the question refuses without closing the connection. The last byte is the question's version.
pub(crate) const FEATURES_QUERY: &[u8; 16] = b"\x00sheaf-features\x01";
pub(crate) const MAX_BATCH_REQUESTS: usize = 1024;
/// This is enough for the longest epoch-change proof of the largest committee.
pub(crate) const MAX_BATCH_BYTES: usize = 32 << 20;
pub(crate) const MAX_REPLY_BYTES: usize = 256 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) enum Reply {
    Answers(Answers),
    /// The batch as a whole was not looked at.
    Refused(Refusal),
    /// The store is away.
    Unavailable(String),
    /// This answers [`FEATURES_QUERY`] and nothing else, so a node that never asks need not know it.
    Features(Vec<String>),
}

/// A socket whose reads and writes share one deadline, so that a trickle of bytes cannot stretch it.
pub(crate) struct Timed {
    socket: Socket,
    deadline: Option<Instant>,
}

impl Timed {
    pub fn new(socket: Socket, limit: Duration) -> Self {
        Self { socket, deadline: Some(Instant::now() + limit) }
    }

    fn remaining(&self) -> io::Result<Option<Duration>> {
        match self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
            // The system takes a timeout that rounds to zero for none at all.
            Some(remaining) if remaining < Duration::from_millis(1) => Err(ErrorKind::TimedOut.into()),
            remaining => Ok(remaining),
        }
    }
}

fn name_timeout(error: io::Error) -> io::Error {
    if error.kind() == ErrorKind::WouldBlock { ErrorKind::TimedOut.into() } else { error }
}

impl Read for Timed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.set_read_timeout(self.remaining()?)?;
        self.socket.read(buffer).map_err(name_timeout)
    }
}

impl Write for Timed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.set_write_timeout(self.remaining()?)?;
        self.socket.write(bytes).map_err(name_timeout)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(crate) trait Stream: Read + Write + Send {
    fn timed(&mut self) -> &mut Timed;
}

impl Stream for Timed {
    fn timed(&mut self) -> &mut Timed {
        self
    }
}

impl Stream for StreamOwned<ClientConnection, Timed> {
    fn timed(&mut self) -> &mut Timed {
        &mut self.sock
    }
}

impl Stream for StreamOwned<ServerConnection, Timed> {
    fn timed(&mut self) -> &mut Timed {
        &mut self.sock
    }
}

pub(crate) struct Connection(Box<dyn Stream>);

impl Connection {
    /// Exchanges greetings. Over TLS that completes the handshake, which authenticates the other end.
    pub fn greet(mut stream: Box<dyn Stream>) -> io::Result<Self> {
        stream.write_all(GREETING)?;
        stream.flush()?;
        let mut theirs = [0; GREETING.len()];
        stream.read_exact(&mut theirs)?;
        match theirs == *GREETING {
            true => Ok(Self(stream)),
            false => Err(io::Error::other("the other end speaks another protocol or version")),
        }
    }

    /// Sets one deadline for all the reads and writes that follow. With no limit they wait for ever.
    pub fn allow(&mut self, limit: Option<Duration>) {
        self.0.timed().deadline = limit.map(|limit| Instant::now() + limit);
    }

    pub fn send<T: Serialize + ?Sized>(&mut self, value: &T) -> io::Result<()> {
        let mut frame = vec![0; 4];
        encode_into(&mut frame, value);
        let length = u32::try_from(frame.len() - 4).map_err(io::Error::other)?;
        frame[..4].copy_from_slice(&length.to_le_bytes());
        self.0.write_all(&frame)?;
        self.0.flush()
    }

    pub fn read_length(&mut self) -> io::Result<usize> {
        let mut length = [0; 4];
        self.0.read_exact(&mut length).map(|()| u32::from_le_bytes(length) as usize)
    }

    /// Reads a frame's body. Memory grows only as bytes arrive.
    pub fn read_body(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut body = Vec::with_capacity(length.min(64 << 10));
        Read::by_ref(&mut self.0).take(length as u64).read_to_end(&mut body)?;
        if body.len() == length { Ok(body) } else { Err(ErrorKind::UnexpectedEof.into()) }
    }
}

pub(crate) fn too_large(size: usize, limit: usize, unit: &str) -> Refusal {
    Refusal::TooLarge { size: size as u64, limit: limit as u64, unit: unit.into() }
}
