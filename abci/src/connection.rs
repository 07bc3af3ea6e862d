//! One connection: requests go out followed by a Flush, and their answers come back in order.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::sync::Arc;
use std::time::Duration;

use prost::Message;

use crate::proto::{self, Request, Response, request, response};
use crate::socket::Socket;
use crate::waiting::WaitList;
use crate::{BLOCK_PROTOCOL, COMETBFT_VERSION, Error, P2P_PROTOCOL, framing, text};

/// A node that is stopping waits this long for an answer.
const STOPPING_GRACE: Duration = Duration::from_secs(3);
/// It waits longer for these calls, as an application that is cut off in one of them must be restarted.
const CALLS_THAT_CHANGE_STATE: [&str; 4] = ["InitChain", "FinalizeBlock", "Commit", "ApplySnapshotChunk"];
const STOPPING_GRACE_FOR_CHANGES: Duration = Duration::from_secs(10);
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

/// A request, tied to the answer that it must get.
pub(crate) trait Call {
    const NAME: &str;
    type Answer;

    fn into_request(self) -> request::Value;
    fn pick(response: response::Value) -> Option<Self::Answer>;
}

macro_rules! calls {
    ($($name:ident: $request:ident => $answer:ident,)*) => {$(
        impl Call for proto::$request {
            const NAME: &str = stringify!($name);
            type Answer = proto::$answer;

            fn into_request(self) -> request::Value {
                request::Value::$name(self)
            }

            fn pick(response: response::Value) -> Option<Self::Answer> {
                if let response::Value::$name(answer) = response { Some(answer) } else { None }
            }
        }
    )*};
}

calls! {
    Flush: RequestFlush => ResponseFlush,
    Info: RequestInfo => ResponseInfo,
    InitChain: RequestInitChain => ResponseInitChain,
    Query: RequestQuery => ResponseQuery,
    CheckTx: RequestCheckTx => ResponseCheckTx,
    PrepareProposal: RequestPrepareProposal => ResponsePrepareProposal,
    FinalizeBlock: RequestFinalizeBlock => ResponseFinalizeBlock,
    Commit: RequestCommit => ResponseCommit,
    ListSnapshots: RequestListSnapshots => ResponseListSnapshots,
    LoadSnapshotChunk: RequestLoadSnapshotChunk => ResponseLoadSnapshotChunk,
    OfferSnapshot: RequestOfferSnapshot => ResponseOfferSnapshot,
    ApplySnapshotChunk: RequestApplySnapshotChunk => ResponseApplySnapshotChunk,
}

/// After any error it is out of step, and must be dropped.
pub(crate) struct Connection {
    socket: BufReader<Socket>,
    /// For each exchange.
    patience: Option<Duration>,
    waits: Arc<WaitList>,
}

impl Connection {
    pub fn new(socket: Socket, patience: Option<Duration>, waits: Arc<WaitList>) -> Self {
        Self { socket: BufReader::new(socket), patience, waits }
    }

    pub fn call<C: Call>(&mut self, call: C) -> Result<C::Answer, Error> {
        self.exchange(C::NAME, |this| this.send([call]).and_then(|()| this.receive::<C>()))
    }

    /// They must fit the socket's buffer together, or both ends could block on writing.
    pub fn call_all<C: Call>(&mut self, calls: Vec<C>) -> Result<Vec<C::Answer>, Error> {
        let count = calls.len();
        if count == 0 {
            return Ok(Vec::new());
        }
        self.exchange(C::NAME, |this| {
            this.send(calls)?;
            (0..count).map(|_| this.receive::<C>()).collect()
        })
    }

    /// Makes sure with a bare Flush that the application is there, before the call that is named `next`.
    pub fn ping(&mut self, next: &'static str) -> Result<(), Error> {
        self.exchange(next, |this| this.send::<proto::RequestFlush>([]))
    }

    /// Watches an idle connection for a moment, and returns as soon as it is of no more use.
    pub fn closes_soon(&mut self) -> bool {
        self.socket.get_mut().allow(Some(WATCH_INTERVAL), STOPPING_GRACE);
        !self.socket.fill_buf().is_err_and(|error| error.kind() == ErrorKind::TimedOut)
    }

    /// Lists `name` as awaited while `talk` runs, and until the closing Flush is answered.
    fn exchange<T>(
        &mut self,
        name: &'static str,
        talk: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let open = self.waits.begin(name);
        let outcome = talk(self).and_then(|answer| self.receive::<proto::RequestFlush>().map(|_| answer));
        let timed_out = matches!(&outcome, Err(Error::Away(cause)) if cause.kind() == ErrorKind::TimedOut);
        if timed_out && self.patience.is_some() {
            open.time_out();
        }
        outcome
    }

    /// The application's account of itself, and its height.
    pub fn info(&mut self) -> Result<(proto::ResponseInfo, u64), Error> {
        let info = self.call(proto::RequestInfo {
            version: COMETBFT_VERSION.into(),
            block_version: BLOCK_PROTOCOL,
            p2p_version: P2P_PROTOCOL,
            abci_version: "2.0.0".into(),
        })?;
        match u64::try_from(info.last_block_height) {
            Ok(height) => Ok((info, height)),
            Err(_) => Err(Error::Wrong(format!("Info gave the height {}", info.last_block_height))),
        }
    }

    fn send<C: Call>(&mut self, calls: impl IntoIterator<Item = C>) -> Result<(), Error> {
        let values = calls.into_iter().map(C::into_request).chain([proto::RequestFlush {}.into_request()]);
        let frames = values.map(|value| Request { value: Some(value) }.encode_length_delimited_to_vec());
        let changes_state = CALLS_THAT_CHANGE_STATE.contains(&C::NAME);
        let socket = self.socket.get_mut();
        socket.allow(self.patience, if changes_state { STOPPING_GRACE_FOR_CHANGES } else { STOPPING_GRACE });
        Ok(socket.write_all(&frames.collect::<Vec<_>>().concat())?)
    }

    fn receive<C: Call>(&mut self) -> Result<C::Answer, Error> {
        let mut frame = framing::read_frame(&mut self.socket)?;
        text::repair(&mut frame);
        match framing::parse::<Response>(frame)?.value {
            Some(response::Value::Exception(exception)) => {
                Err(Error::Exception { call: C::NAME, text: exception.error })
            }
            value => value.and_then(C::pick).ok_or_else(|| {
                Error::Wrong(format!(
                    "it answered {} with another kind of message; check that it speaks ABCI 2.0 (CometBFT 0.38)",
                    C::NAME
                ))
            }),
        }
    }
}
