//! The connection whose calls change the application's state.
//!
//! An application may keep the effects of a call that was never committed, as the Cosmos SDK does, and ABCI can
//! neither ask about them nor undo them. So each such call is noted first, and a run of the application that may
//! hold one is given nothing more.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use sheaf_types::TxId;

use crate::connection::{Call, Connection};
use crate::instance::Instance;
use crate::pending::Work;
use crate::proto::{
    RequestCommit, RequestFinalizeBlock, RequestInitChain, ResponseCommit, ResponseFinalizeBlock,
    ResponseInfo, ResponseInitChain,
};
use crate::{Error, Gateway};

/// A process that is ending may close its connections a moment before its listener.
const EXIT_ALLOWANCE: Duration = Duration::from_millis(20);

pub(crate) struct ConsensusConnection {
    gateway: Arc<Gateway>,
    connection: Connection,
    instance: Instance,
}

/// Where the application stands once it is fit to be given work.
pub(crate) struct Standing {
    pub info: ResponseInfo,
    pub height: u64,
    /// This run of the application has answered InitChain already.
    pub is_initialized: bool,
}

impl ConsensusConnection {
    /// Dials, and waits for as long as the application may hold uncommitted work. With `keeps_init_chain`, an
    /// InitChain that it has answered is no obstacle.
    pub fn open(gateway: &Arc<Gateway>, keeps_init_chain: bool) -> Result<(Self, Standing), Error> {
        let mut this = Self::dial(gateway)?;
        loop {
            let (info, height) = this.connection.info().inspect_err(|error| this.after_failure(error))?;
            let pending =
                gateway.pending.read()?.filter(|(work, _)| work.is_held_at(height, gateway.first_height));
            let pending = pending.map(|(work, holder)| (work, this.instance.has_replaced(&holder)));
            let is_initialized = match pending {
                // A blank application cannot do without InitChain, so in doubt it is repeated, as CometBFT does.
                None | Some((_, Some(true))) | Some((Work::Initialized, None)) => {
                    gateway.pending.clear()?;
                    false
                }
                Some((Work::Initialized, Some(false))) if keeps_init_chain => true,
                Some((work, _)) => {
                    this = this.await_restart(work)?;
                    continue;
                }
            };
            gateway.end_retry();
            return Ok((this, Standing { info, height, is_initialized }));
        }
    }

    fn dial(gateway: &Arc<Gateway>) -> Result<Self, Error> {
        match gateway.dial_socket() {
            Ok(socket) => {
                let instance = socket.instance(&gateway.address);
                Ok(Self { gateway: gateway.clone(), connection: gateway.converse(socket, None), instance })
            }
            Err(error) => {
                // Of an application on another host, a closed port is the only sign that it has ended.
                if error.kind() == std::io::ErrorKind::ConnectionRefused
                    && gateway.pending.read()?.is_some_and(|(_, holder)| holder.listener.is_none())
                {
                    gateway.pending.clear()?;
                }
                Err(gateway.unreachable(&error))
            }
        }
    }

    /// Says what is needed, and watches the connection for a moment.
    fn await_restart(mut self, work: Work) -> Result<Self, Error> {
        let refusal = self.gateway.refusal.lock().clone().filter(|(height, _)| work == Work::Block(*height));
        let refusal = refusal.map(|(height, text)| format!("it refused block {height} with {text:?}, and "));
        let cause = format!(
            "{}it may hold {} uncommitted, which must not run twice; restart the application, and if the node still \
             waits after that, delete {}",
            refusal.unwrap_or_default(),
            work.describe(),
            self.gateway.pending.path().display()
        );
        if !self.gateway.may_wait() {
            return Err(Error::away(cause));
        }
        self.gateway.note_retry(work.call(), &cause);
        if self.connection.closes_soon() {
            thread::sleep(EXIT_ALLOWANCE);
            return Self::dial(&self.gateway);
        }
        Ok(self)
    }

    pub fn info(&mut self) -> Result<(ResponseInfo, u64), Error> {
        self.connection.info()
    }

    /// `keep` is given the answer, and must store what a restarted node needs in order to do without the call.
    pub fn init_chain(
        &mut self,
        request: RequestInitChain,
        keep: impl FnOnce(ResponseInitChain) -> Result<(), Error>,
    ) -> Result<(), Error> {
        keep(self.begin(Work::InitChain, request)?)?;
        self.gateway.pending.write(Work::Initialized, &self.instance)
    }

    pub fn finalize_block(&mut self, request: RequestFinalizeBlock) -> Result<ResponseFinalizeBlock, Error> {
        self.begin(Work::Block(request.height as u64), request)
    }

    pub fn commit(&mut self) -> Result<ResponseCommit, Error> {
        let answer = self.call(RequestCommit {})?;
        self.gateway.pending.clear().map(|()| answer)
    }

    /// Commits the block at `height`, which has the transactions `ids`. Returns the oldest height to keep.
    pub fn commit_and_forget(&mut self, height: u64, ids: impl Iterator<Item = TxId>) -> Result<u64, Error> {
        let gateway = self.gateway.clone();
        // No CheckTx may run while the application resets the state that it checks against.
        let _mempool = gateway.mempool.connection.lock();
        gateway.checks.forget(ids);
        let answer = self.commit();
        gateway.checks.on_reset();
        answer.inspect(|_| gateway.note_height(height)).map(|answer| answer.retain_height.max(0) as u64)
    }

    /// Makes the first call of some work.
    pub fn begin<C: Call>(&mut self, work: Work, call: C) -> Result<C::Answer, Error> {
        // A connection that broke while it was idle has carried nothing, and must raise no doubt.
        self.connection.ping(C::NAME).inspect_err(|error| self.after_failure(error))?;
        self.gateway.pending.write(work, &self.instance)?;
        self.call(call)
    }

    /// Goes on with work that has begun.
    pub fn call<C: Call>(&mut self, call: C) -> Result<C::Answer, Error> {
        self.connection.call(call).inspect_err(|error| self.after_failure(error))
    }

    /// Looks for a closed port at once, as the application may be back, or the node gone, before the next attempt.
    fn after_failure(&self, error: &Error) {
        if matches!(error, Error::Away(_)) && self.instance.listener.is_none() {
            thread::sleep(EXIT_ALLOWANCE);
            let _ = Self::dial(&self.gateway);
        }
    }
}
