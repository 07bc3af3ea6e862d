//! The mempool, query and snapshot connections, which any thread may use.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use sheaf_config::AbciAddress;

use crate::Error;
use crate::connection::Connection;
use crate::proto::{CheckTxType, RequestCheckTx, RequestQuery, ResponseCheckTx, ResponseInfo, ResponseQuery};
use crate::socket::Socket;

const CLIENT_PATIENCE: Duration = Duration::from_secs(10);
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(120);
const REDIAL_INTERVAL: Duration = Duration::from_millis(200);
const REMINDER_INTERVAL: Duration = Duration::from_secs(30);
/// The most that is sent for CheckTx before any answer is read, unless one transaction is larger.
const PIPELINE_BYTES: usize = 16 << 10;
const FRAMING_BYTES: usize = 16;

pub struct Gateway {
    address: AbciAddress,
    is_stopping: Arc<AtomicBool>,
    /// The last that the application committed. One that has fallen below it is not asked anything.
    pub(crate) height: AtomicU64,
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
    /// Dials nothing yet. Every wait ends soon after `is_stopping` is set.
    pub fn new(address: AbciAddress, is_stopping: Arc<AtomicBool>) -> Self {
        let line = |patience| Line { connection: Mutex::new(None), patience };
        Self {
            address,
            is_stopping,
            height: AtomicU64::new(0),
            mempool: line(CLIENT_PATIENCE),
            query: line(CLIENT_PATIENCE),
            snapshot: line(SNAPSHOT_PATIENCE),
        }
    }

    pub fn info(&self) -> Result<ResponseInfo, Error> {
        self.ask(&self.query, Connection::info).map(|(info, _)| info)
    }

    pub fn query(&self, request: &RequestQuery) -> Result<ResponseQuery, Error> {
        self.ask(&self.query, |connection| connection.call(request.clone()))
    }

    /// Shows `goes_on` each transaction's verdict, in order, until it returns `false`.
    pub fn check(
        &self,
        mut transactions: &[Bytes],
        kind: CheckTxType,
        mut goes_on: impl FnMut(ResponseCheckTx) -> bool,
    ) -> Result<(), Error> {
        while !transactions.is_empty() {
            let mut bytes = 0;
            let fitting = transactions.iter().take_while(|transaction| {
                bytes += transaction.len() + FRAMING_BYTES;
                bytes <= PIPELINE_BYTES
            });
            let (run, rest) = transactions.split_at(fitting.count().max(1));
            let request = |tx: &Bytes| RequestCheckTx { tx: tx.clone(), r#type: kind.into() };
            let verdicts =
                self.ask(&self.mempool, |connection| connection.call_all(run.iter().map(request).collect()))?;
            transactions = if verdicts.into_iter().all(&mut goes_on) { rest } else { &[] };
        }
        Ok(())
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
        Ok(())
    }

    pub(crate) fn dial(&self, patience: Option<Duration>) -> Result<Connection, Error> {
        let socket = Socket::dial(&self.address, self.is_stopping.clone())
            .map_err(|error| Error::away(format!("cannot reach {}: {error}", self.address)))?;
        Ok(Connection::new(socket, patience))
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

    /// Repeats `attempt` for as long as the application is away, or until the node stops.
    pub(crate) fn insist<T>(&self, mut attempt: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
        let mut warned_at: Option<Instant> = None;
        loop {
            match attempt() {
                Err(Error::Away(cause)) if !self.is_stopping() => {
                    if warned_at.is_none_or(|at| at.elapsed() > REMINDER_INTERVAL) {
                        tracing::warn!("waiting for the application: {cause}");
                        warned_at = Some(Instant::now());
                    }
                    thread::sleep(REDIAL_INTERVAL);
                }
                Ok(done) if warned_at.is_some() => {
                    tracing::info!("the application answers");
                    return Ok(done);
                }
                outcome => return outcome,
            }
        }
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
        self.insist(|| Ok(self.reported_height()? == 0))
    }
}
