//! The mempool, query and snapshot connections, which any thread may use.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sheaf_config::AbciAddress;

use crate::Error;
use crate::connection::Connection;
use crate::mempool::{Checks, MempoolSettings};
use crate::pending::PendingFile;
use crate::proto::{RequestQuery, ResponseInfo, ResponseQuery};
use crate::socket::Socket;
use crate::waiting::{WaitList, Waiting};

pub(crate) const CLIENT_PATIENCE: Duration = Duration::from_secs(10);
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(120);
const REDIAL_INTERVAL: Duration = Duration::from_millis(200);
/// An application that fails in one way and another by turns is logged no more often than this.
const LOG_INTERVAL: Duration = Duration::from_secs(1);

pub struct Gateway {
    pub(crate) address: AbciAddress,
    pub(crate) pending: PendingFile,
    is_stopping: Arc<AtomicBool>,
    /// A command has nobody to tell what it waits for, so it fails instead.
    never_waits: AtomicBool,
    waits: Arc<WaitList>,
    /// The last cause of a retry that was logged, and when.
    logged: Mutex<Option<(String, Instant)>>,
    /// The last that the application committed. One that has fallen below it is not asked anything.
    height: AtomicU64,
    pub(crate) first_height: u64,
    /// The application last refused this block, in these words.
    pub(crate) refusal: Mutex<Option<(u64, String)>>,
    pub(crate) checks: Checks,
    pub(crate) mempool: Line,
    query: Line,
    pub(crate) snapshot: Line,
}

/// A connection that is dialled when it is needed.
pub(crate) struct Line {
    pub connection: Mutex<Option<Connection>>,
    patience: Duration,
}

impl Gateway {
    /// Dials nothing yet. Every wait ends soon after `is_stopping` is set. The file at `pending` notes what the
    /// application has been given and has not committed. Only a chain from a CometBFT genesis has an `initial_height`.
    pub fn new(
        address: AbciAddress,
        pending: PathBuf,
        initial_height: Option<u64>,
        settings: MempoolSettings,
        is_stopping: Arc<AtomicBool>,
    ) -> Self {
        let line = |patience| Line { connection: Mutex::new(None), patience };
        Self {
            address,
            pending: PendingFile(pending),
            is_stopping,
            never_waits: AtomicBool::new(false),
            waits: Arc::default(),
            logged: Mutex::default(),
            height: AtomicU64::new(0),
            first_height: initial_height.unwrap_or(1),
            refusal: Mutex::default(),
            checks: Checks::new(settings, initial_height.is_some()),
            mempool: line(CLIENT_PATIENCE),
            query: line(CLIENT_PATIENCE),
            snapshot: line(SNAPSHOT_PATIENCE),
        }
    }

    /// Returns what the node has been waiting for longest, on any connection. It does no I/O, and never waits for
    /// the application. A healthy application is waited for too, briefly, so look at [`Waiting::since`].
    pub fn waiting_for(&self) -> Option<Waiting> {
        self.waits.longest(&self.address, Instant::now())
    }

    /// Makes an application that is away, or that must be restarted, an error and no longer a reason to wait.
    pub fn never_wait(&self) {
        self.never_waits.store(true, Relaxed);
    }

    pub fn info(&self) -> Result<ResponseInfo, Error> {
        self.ask(&self.query, Connection::info).map(|(info, _)| info)
    }

    pub fn query(&self, request: &RequestQuery) -> Result<ResponseQuery, Error> {
        self.ask(&self.query, |connection| connection.call(request.clone()))
    }

    /// Asks for a key with no path. ABCI does not tell an empty value from none.
    pub(crate) fn value_of(&self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let answer = self.query(&RequestQuery { data: key.to_vec().into(), ..Default::default() })?;
        Ok((answer.code == 0 && !answer.value.is_empty()).then(|| answer.value.into()))
    }

    /// Returns the last height that this node has seen the application commit.
    pub fn committed_height(&self) -> u64 {
        self.height.load(Relaxed)
    }

    pub(crate) fn note_height(&self, height: u64) {
        self.height.fetch_max(height, Relaxed);
    }

    pub(crate) fn ask<T>(
        &self,
        line: &Line,
        exchange: impl Fn(&mut Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut held =
            line.connection.try_lock_for(line.patience).ok_or_else(|| Error::away("it is busy"))?;
        let mut connection = match held.take() {
            Some(connection) => connection,
            None => self.dial_level(line)?,
        };
        exchange(&mut connection).inspect(|_| *held = Some(connection))
    }

    /// Replaces the connections to what may have been an earlier run of the application.
    pub(crate) fn renew(&self) -> Result<(), Error> {
        for line in [&self.query, &self.snapshot, &self.mempool] {
            *line.connection.lock() = Some(self.dial(Some(line.patience))?);
        }
        self.checks.on_reset();
        Ok(())
    }

    fn dial(&self, patience: Option<Duration>) -> Result<Connection, Error> {
        Ok(self.converse(self.dial_socket().map_err(|error| self.unreachable(&error))?, patience))
    }

    pub(crate) fn dial_socket(&self) -> io::Result<Socket> {
        // Looking a name up can hang too.
        let _open = self.waits.begin("Info");
        Socket::dial(&self.address, self.is_stopping.clone())
    }

    pub(crate) fn converse(&self, socket: Socket, patience: Option<Duration>) -> Connection {
        Connection::new(socket, patience, self.waits.clone())
    }

    pub(crate) fn unreachable(&self, error: &io::Error) -> Error {
        Error::Away(io::Error::new(
            ErrorKind::NotConnected,
            format!("cannot reach {}: {error}", self.address),
        ))
    }

    /// An application that has restarted would answer from an old state until it has been replayed.
    fn dial_level(&self, line: &Line) -> Result<Connection, Error> {
        let (mut connection, expected) = (self.dial(Some(line.patience))?, self.height.load(Relaxed));
        match connection.info()?.1 {
            height if height < expected => {
                Err(Error::away(format!("it is at height {height} of {expected}")))
            }
            _ => Ok(connection),
        }
    }

    /// Repeats `attempt`, which is for `call`, for as long as the application is away, or until the node stops.
    pub(crate) fn insist<T>(
        &self,
        call: &'static str,
        mut attempt: impl FnMut() -> Result<T, Error>,
    ) -> Result<T, Error> {
        loop {
            match attempt() {
                Err(Error::Away(cause)) if self.may_wait() => {
                    self.note_retry(call, &explain(&cause));
                    thread::sleep(REDIAL_INTERVAL);
                }
                outcome => {
                    match outcome {
                        Ok(_) => self.end_retry(),
                        Err(_) => _ = self.waits.end_retry(),
                    }
                    return outcome;
                }
            }
        }
    }

    pub(crate) fn note_retry(&self, call: &'static str, cause: &str) {
        self.waits.retry(call, cause);
        let mut logged = self.logged.lock();
        if logged.as_ref().is_none_or(|(last, at)| last != cause && at.elapsed() > LOG_INTERVAL) {
            *logged = Some((cause.to_owned(), Instant::now()));
            tracing::warn!("waiting for the application: {cause}");
        }
    }

    pub(crate) fn end_retry(&self) {
        if self.waits.end_retry() {
            *self.logged.lock() = None;
            tracing::info!("the application answers");
        }
    }

    pub(crate) fn may_wait(&self) -> bool {
        !self.is_stopping() && !self.never_waits.load(Relaxed)
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Relaxed)
    }

    /// The last block that the application has committed, whatever this node has given it.
    pub fn reported_height(&self) -> Result<u64, Error> {
        Ok(self.dial(Some(CLIENT_PATIENCE))?.info()?.1)
    }

    /// Waits for the application, and says whether it has yet to commit a block.
    pub fn is_blank(&self) -> Result<bool, Error> {
        self.insist("Info", || Ok(self.reported_height()? == 0))
    }
}

/// Turns a failure into a clause with its remedy.
fn explain(cause: &io::Error) -> String {
    match cause.kind() {
        ErrorKind::NotConnected => {
            format!("the node {cause}; start the application, or correct `app` in node.toml")
        }
        _ => format!(
            "the connection failed ({cause}), and is being dialled again; see the application's own log"
        ),
    }
}
