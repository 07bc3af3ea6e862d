//! The link to a guardian in another process. Nothing here reads `guardian/`.

use std::io::{self, ErrorKind};
use std::net::{TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rustls::{ClientConfig, ClientConnection, StreamOwned};
use serde::Serialize;
use sheaf_config::{Home, LinkAddress, LinkConfig};
use sheaf_safety::Request;
use sheaf_types::{decode, encoded_size};

use crate::wire::{
    self, Connection, FEATURES_QUERY, MAX_BATCH_BYTES, MAX_BATCH_REQUESTS, MAX_REPLY_BYTES, Reply, Timed,
};
use crate::{Answers, Error, GuardianLink, LinkError};

/// This leaves room for the batch's own length.
const MAX_REQUESTS_BYTES: usize = MAX_BATCH_BYTES - 8;
/// Only this many of a name's addresses are tried, as each may take a whole timeout.
const MAX_ADDRESSES: usize = 4;

pub(crate) struct Remote {
    target: Target,
    timeout: Duration,
    connection: Option<Connection>,
    /// What the guardian said when it was last dialled. It cannot change build without dropping the connection.
    features: Option<Vec<String>>,
}

enum Target {
    Unix(PathBuf),
    Tls(String, Arc<ClientConfig>),
}

impl Remote {
    pub fn new(home: &Home, config: &LinkConfig) -> Result<Self, Error> {
        let target = match (&config.address, config.guardian_key) {
            (LinkAddress::Unix(path), _) => Target::Unix(home.path().join(path)),
            (LinkAddress::Tls(address), Some(guardian)) => {
                let tls = wire::tls::client(&*home.load_link_key()?, guardian);
                Target::Tls(
                    address.clone(),
                    tls.map_err(|error| Error::Setup(format!("cannot set TLS up: {error}")))?,
                )
            }
            (LinkAddress::Tls(address), None) => {
                return Err(Error::Setup(format!(
                    "the guardian at {address} needs `guardian_link.guardian_key` in node.toml; \
                     `sheaf guardian link-keys` prints it on the guardian's host"
                )));
            }
        };
        Ok(Self { target, timeout: config.timeout, connection: None, features: None })
    }

    fn dial(&self) -> io::Result<Connection> {
        Connection::greet(match &self.target {
            Target::Unix(path) => {
                Box::new(Timed::new(wire::unix::connect(path, self.timeout)?, self.timeout))
            }
            Target::Tls(address, tls) => {
                let socket = Timed::new(connect(address, self.timeout)?.into(), self.timeout);
                let name = "guardian".try_into().map_err(io::Error::other)?;
                let session = ClientConnection::new(tls.clone(), name).map_err(io::Error::other)?;
                Box::new(StreamOwned::new(session, socket))
            }
        })
    }

    fn dial_and_learn_features(&mut self) -> io::Result<Connection> {
        let mut connection = self.dial()?;
        self.features = Some(match self.ask(&mut connection, FEATURES_QUERY, 1)? {
            Reply::Features(names) => names,
            _ => Vec::new(),
        });
        Ok(connection)
    }

    /// Any failure drops the connection, so that a late answer is never taken for the next one.
    fn exchange(&mut self, batch: &[Request]) -> io::Result<Reply> {
        let mut connection = self.connection.take().map_or_else(|| self.dial_and_learn_features(), Ok)?;
        let reply = self.ask(&mut connection, batch, batch.len())?;
        self.connection = Some(connection);
        Ok(reply)
    }

    fn ask<T: Serialize + ?Sized>(
        &self,
        connection: &mut Connection,
        frame: &T,
        requests: usize,
    ) -> io::Result<Reply> {
        connection.allow(Some(self.timeout));
        connection.send(frame)?;
        let length = connection.read_length()?;
        if length > MAX_REPLY_BYTES {
            return Err(io::Error::other(format!("it announces an answer of {length} bytes")));
        }
        match decode(&connection.read_body(length)?).map_err(io::Error::other)? {
            Reply::Answers(answers) if answers.len() != requests => {
                Err(io::Error::other(format!("it gave {} answers to {requests} requests", answers.len())))
            }
            reply => Ok(reply),
        }
    }

    fn away(&self, cause: &str) -> LinkError {
        let place = match &self.target {
            Target::Unix(path) => path.display().to_string(),
            Target::Tls(address, _) => address.clone(),
        };
        LinkError::away(format!("the guardian at {place} is unavailable: {cause}"))
    }
}

impl GuardianLink for Remote {
    fn call(&mut self, requests: &[Request]) -> Result<Answers, LinkError> {
        let mut answers = Vec::with_capacity(requests.len());
        while let rest @ [first, ..] = &requests[answers.len()..] {
            let batch = &rest[..fitting(rest)];
            if batch.is_empty() {
                answers.push(Err(wire::too_large(encoded_size(first), MAX_REQUESTS_BYTES, "bytes")));
                continue;
            }
            match self.exchange(batch).map_err(|error| self.away(&explain(&error)))? {
                Reply::Answers(more) => answers.extend(more),
                Reply::Refused(refusal) => answers.extend(batch.iter().map(|_| Err(refusal.clone()))),
                Reply::Unavailable(cause) => return Err(self.away(&cause)),
                Reply::Features(_) => return Err(self.away("it answered another question")),
            }
        }
        Ok(answers)
    }

    fn features(&self) -> Option<Vec<String>> {
        self.features.clone()
    }
}

/// Counts how many of the first requests fit in one frame.
fn fitting(requests: &[Request]) -> usize {
    let mut bytes = 0;
    let fits = |request: &&Request| {
        bytes += encoded_size(request);
        bytes <= MAX_REQUESTS_BYTES
    };
    requests.iter().take(MAX_BATCH_REQUESTS).take_while(fits).count()
}

fn connect(address: &str, timeout: Duration) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("its name has no address");
    for address in address.to_socket_addrs()?.take(MAX_ADDRESSES) {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(stream) => return stream.set_nodelay(true).map(|()| stream),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

fn explain(error: &io::Error) -> String {
    match (error.kind(), error.get_ref().and_then(|inner| inner.downcast_ref())) {
        (_, Some(rustls::Error::AlertReceived(_))) => {
            format!(
                "it refused this node ({error}); add this node's link key to its `guardian_link.node_keys`"
            )
        }
        (_, Some(rustls::Error::General(problem))) => problem.clone(),
        (ErrorKind::NotFound | ErrorKind::ConnectionRefused, _) => {
            "nothing listens there; start `sheaf guardian run`".into()
        }
        (ErrorKind::UnexpectedEof | ErrorKind::BrokenPipe, _) => "it closed the connection".into(),
        _ => error.to_string(),
    }
}
