use std::time::Duration;

use bytes::BytesMut;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::time::{Instant, sleep, timeout};

use crate::client::with_query;
use crate::transport::Transport;
use crate::wire::{LogEntry, StreamQuery};
use crate::{ApiError, Entry, Error};

const REDIAL_PAUSE: Duration = Duration::from_millis(200);
/// Room for the largest transaction in base64.
const MAX_LINE_BYTES: usize = 4 << 20;
/// An application's result has no limit of its own.
const MAX_LINE_BYTES_WITH_RESULT: usize = 96 << 20;

/// The log's entries as they commit: each once and in order, even if the connection drops.
#[derive(Debug)]
pub struct LogStream {
    transport: Transport,
    timeout: Duration,
    next_index: u64,
    wants_results: bool,
    body: Option<Incoming>,
    /// When the last connection ended. A node that has answered before is worth waiting for.
    dropped_at: Option<Instant>,
    events: EventReader,
}

impl LogStream {
    pub(crate) fn new(transport: Transport, from: u64, wants_results: bool, timeout: Duration) -> Self {
        let events = EventReader::default();
        Self { transport, timeout, next_index: from, wants_results, body: None, dropped_at: None, events }
    }

    /// Waits for the next entry.
    ///
    /// If the connection drops, this redials for as long as the client's timeout before it fails.
    /// No entry is skipped if the future is cancelled, or if it is called again after an error.
    pub async fn next(&mut self) -> Result<Entry, Error> {
        loop {
            if let Some(data) = self.events.next_data() {
                return self.accept(&data).inspect_err(|_| self.disconnect());
            }
            let limit = if self.wants_results { MAX_LINE_BYTES_WITH_RESULT } else { MAX_LINE_BYTES };
            if self.events.buffer.len() > limit {
                self.disconnect();
                return Err(self.transport.unexpected("an event is longer than any entry".to_owned()));
            }
            match &mut self.body {
                None => self.connect().await?,
                Some(body) => match timeout(self.timeout, body.frame()).await {
                    Ok(Some(Ok(frame))) => self.events.push(&frame.into_data().unwrap_or_default()),
                    // An idle node sends comments, so silence too means a dead connection.
                    Ok(Some(Err(_)) | None) | Err(_) => self.disconnect(),
                },
            }
        }
    }

    fn accept(&mut self, data: &[u8]) -> Result<Entry, Error> {
        let entry = self.transport.parse::<LogEntry>(data)?.into_entry();
        if entry.index != self.next_index {
            let reason = format!("entry {} came in place of entry {}", entry.index, self.next_index);
            return Err(self.transport.unexpected(reason));
        }
        self.next_index = entry.index.saturating_add(1);
        Ok(entry)
    }

    async fn connect(&mut self) -> Result<(), Error> {
        let results = self.wants_results.then_some(true);
        let path =
            with_query("/v1/stream", StreamQuery { from: Some(self.next_index), payloads: None, results });
        loop {
            if self.dropped_at.is_some() {
                sleep(REDIAL_PAUSE).await;
            }
            match self.transport.open(&path, self.timeout).await {
                Ok(body) => {
                    self.body = Some(body);
                    return Ok(());
                }
                Err(
                    Error::Unreachable { .. }
                    | Error::NoAnswer { .. }
                    | Error::Api(ApiError { status: 429 | 503, .. }),
                ) if self.dropped_at.is_some_and(|at| at.elapsed() < self.timeout) => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn disconnect(&mut self) {
        self.body = None;
        self.events = EventReader::default();
        self.dropped_at = Some(Instant::now());
    }
}

/// Picks the data out of server-sent events. A node writes each entry on one line.
#[derive(Debug, Default)]
struct EventReader {
    buffer: BytesMut,
    /// How much of the buffer is known to hold no newline, as one line can be megabytes long.
    searched: usize,
}

impl EventReader {
    fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    fn next_data(&mut self) -> Option<BytesMut> {
        const FIELD: &[u8] = b"data:";
        while let Some(offset) = self.buffer[self.searched..].iter().position(|&byte| byte == b'\n') {
            let mut line = self.buffer.split_to(self.searched + offset + 1);
            self.searched = 0;
            if line.starts_with(FIELD) {
                return Some(line.split_off(FIELD.len()));
            }
        }
        self.searched = self.buffer.len();
        None
    }
}
