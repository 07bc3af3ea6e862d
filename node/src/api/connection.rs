//! A client's socket. It drops a client that has left or stops reading, and admits the URLs that CometBFT's users type.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use actix_web::dev::Extensions;
use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, Sleep, sleep};

use super::access::{Socket, Visitor};
use super::error::{ApiError, Code};
use super::porch::ChunkedBody;

/// An unread answer holds its memory, and one of the few turns to read a page.
const STALL_LIMIT: Duration = Duration::from_secs(30);
/// A client that has closed its end may still be reading, as `nc` does, so a prompt answer is sent all the same.
const DEPARTURE_GRACE: Duration = Duration::from_secs(1);
/// The HTTP library answers so, with no body, to a request that it cannot parse.
const BARE_REFUSALS: [(&[u8], &str); 2] = [
    (b"HTTP/1.1 400 Bad Request\r\ncontent-length: 0\r\n", "400 Bad Request"),
    (
        b"HTTP/1.1 431 Request Header Fields Too Large\r\ncontent-length: 0\r\n",
        "431 Request Header Fields Too Large",
    ),
];
const UNPARSED: &str = "the request is not HTTP/1.1 with a Host header, or its URL is over 64 KiB or its headers \
    over 128 KiB; send a large transaction in the body of a POST";

/// Marks a connection that has no seat.
pub(super) struct Overflow;

pub(super) struct Connection {
    socket: Box<dyn Socket>,
    /// This is `None` if clients have no limits.
    visitor: Option<Arc<Visitor>>,
    /// Without one the connection serves only probes.
    seat: Option<OwnedSemaphorePermit>,
    /// This runs from when the client closed its end.
    departure: Option<Pin<Box<Sleep>>>,
    /// Nothing has been written since the client last sent something, so the next bytes begin an answer.
    is_answer_due: bool,
    escaper: Escaper,
    escaped: BytesMut,
    /// This runs while the client leaves an answer unread.
    stall: Option<Pin<Box<Sleep>>>,
}

/// Percent-encodes what `curl` sends bare in `GET /abci_query?data="key"`, which the HTTP parser would refuse.
/// It leaves the stream alone from the first request that is no GET or that has a body.
#[derive(Default)]
struct Escaper {
    is_off: bool,
    is_in_headers: bool,
    /// The start of the current line, in lower case.
    line: Vec<u8>,
}

impl Escaper {
    const BODY_HEADERS: [&[u8]; 2] = [b"content-length", b"transfer-encod"];

    fn pass(&mut self, byte: u8, out: &mut BytesMut) {
        if !self.is_off && self.line.len() < Self::BODY_HEADERS[0].len() {
            self.line.push(byte.to_ascii_lowercase());
            self.is_off = match self.is_in_headers {
                true => Self::BODY_HEADERS.contains(&&self.line[..]),
                false => self.line.iter().zip(b"get ").any(|(got, wanted)| got != wanted),
            };
        }
        match byte {
            b'"' | b'<' | b'>' | 0x80.. if !self.is_off && !self.is_in_headers => {
                out.extend_from_slice(percent_encoding::percent_encode_byte(byte).as_bytes());
            }
            _ => out.extend_from_slice(&[byte]),
        }
        if byte == b'\n' {
            self.is_in_headers = !self.line.trim_ascii().is_empty();
            self.line.clear();
        }
    }
}

impl Connection {
    pub fn new(
        socket: Box<dyn Socket>,
        seat: Option<OwnedSemaphorePermit>,
        visitor: Option<Arc<Visitor>>,
    ) -> Self {
        let (escaper, escaped, stall, departure) = Default::default();
        Self { socket, visitor, seat, departure, is_answer_due: false, escaper, escaped, stall }
    }

    /// Records what each of its requests needs to know about it.
    pub fn mark(&self, marks: &mut Extensions) {
        marks.insert(ChunkedBody::default());
        if self.seat.is_none() {
            marks.insert(Overflow);
        }
        if let Some(visitor) = &self.visitor {
            marks.insert(visitor.clone());
        }
    }

    /// Fails once the client has read nothing for too long.
    fn poll_stall<T>(&mut self, context: &mut Context) -> Poll<io::Result<T>> {
        let stall = self.stall.get_or_insert_with(|| Box::pin(sleep(STALL_LIMIT)));
        stall.as_mut().poll(context).map(|()| Err(ErrorKind::TimedOut.into()))
    }

    /// A read that the stall put off has asked nobody to wake it.
    fn end_stall(&mut self, context: &Context) {
        if self.stall.take().is_some() {
            context.waker().wake_by_ref();
        }
    }

    fn poll_escaped(&mut self, context: &mut Context, out: &mut ReadBuf) -> Poll<io::Result<()>> {
        let Self { socket, escaper, escaped, .. } = self;
        if escaped.is_empty() {
            if escaper.is_off {
                return Pin::new(socket).poll_read(context, out);
            }
            let mut space = [0; 1024];
            let mut read = ReadBuf::new(&mut space);
            ready!(Pin::new(socket).poll_read(context, &mut read))?;
            read.filled().iter().for_each(|byte| escaper.pass(*byte, escaped));
        }
        let count = escaped.len().min(out.remaining());
        out.put_slice(&escaped[..count]);
        escaped.advance(count);
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, out: &mut ReadBuf) -> Poll<io::Result<()>> {
        // The HTTP library would go on taking requests, and would keep all their answers in memory.
        if self.stall.is_some() {
            return Poll::Pending;
        }
        let room = out.remaining();
        ready!(self.poll_escaped(context, out))?;
        if out.remaining() < room {
            self.is_answer_due = true;
        } else if room > 0 {
            self.departure.get_or_insert_with(|| Box::pin(sleep(DEPARTURE_GRACE)));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if let Some((_, status)) =
            BARE_REFUSALS.iter().find(|(bare, _)| self.is_answer_due && bytes.starts_with(bare))
        {
            // The connection closes next, so an answer that does not fit at once is not worth keeping.
            ready!(
                Pin::new(&mut self.socket).poll_write(context, closing_answer(status, UNPARSED).as_bytes())
            )?;
            return Poll::Ready(Ok(bytes.len()));
        }
        if let Poll::Ready(written) = Pin::new(&mut self.socket).poll_write(context, bytes) {
            self.end_stall(context);
            self.is_answer_due = false;
            self.departure
                .iter_mut()
                .for_each(|grace| grace.as_mut().reset(Instant::now() + DEPARTURE_GRACE));
            return Poll::Ready(written);
        }
        self.poll_stall(context)
    }

    /// The server flushes whenever it is woken, even while a handler waits, so this is where a departure ends it.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        if self.departure.as_mut().is_some_and(|grace| grace.as_mut().poll(context).is_ready()) {
            return Poll::Ready(Err(ErrorKind::ConnectionAborted.into()));
        }
        // TLS takes the end of an answer into a buffer of its own, so a client can stall here too.
        match Pin::new(&mut self.socket).poll_flush(context) {
            Poll::Pending => self.poll_stall(context),
            flushed => {
                self.end_stall(context);
                flushed
            }
        }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.socket).poll_shutdown(context) {
            Poll::Pending => self.poll_stall(context),
            closed => closed,
        }
    }
}

/// Returns a whole `bad_request` answer, for a request that never reaches the HTTP library's handlers.
pub(super) fn closing_answer(status: &str, message: &str) -> String {
    let body = serde_json::to_string(&ApiError::new(Code::BadRequest, message).body()).unwrap_or_default();
    format!(
        "HTTP/1.1 {status}\r\ncontent-type: application/json\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_targets_of_leading_gets_are_escaped() {
        let (get, escaped) = ("GET /a?b=\"é\" HTTP/1.1\r\n", "GET /a?b=%22%C3%A9%22 HTTP/1.1\r\n");
        for (sent, expected) in [
            (format!("{get}x: \"y\"\r\n\r\n{get}\r\n"), format!("{escaped}x: \"y\"\r\n\r\n{escaped}\r\n")),
            (
                format!("{get}Content-Length: 9\r\n\r\n{get}"),
                format!("{escaped}Content-Length: 9\r\n\r\n{get}"),
            ),
            (format!("POST / HTTP/1.1\r\n\r\n{get}"), format!("POST / HTTP/1.1\r\n\r\n{get}")),
        ] {
            let (mut escaper, mut out) = (Escaper::default(), BytesMut::new());
            sent.bytes().for_each(|byte| escaper.pass(byte, &mut out));
            assert_eq!(out, expected);
        }
    }
}
