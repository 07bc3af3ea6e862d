//! CheckTx, for new transactions and again after each Commit.

use std::time::Instant;

use bytes::Bytes;
use sheaf_comet::{Accusation, Oversized};
use sheaf_ledger::{Mempool, Transaction};
use sheaf_types::TxId;

use crate::connection::Connection;
use crate::gateway::CLIENT_PATIENCE;
use crate::proto::{CheckTxType, RequestCheckTx, ResponseCheckTx};
use crate::{Error, Gateway};

/// The most that is sent for CheckTx before any answer is read, unless one transaction is larger.
const PIPELINE_BYTES: usize = 16 << 10;
const FRAMING_BYTES: usize = 16;

/// What became of a transaction that was to be checked.
#[derive(Debug)]
pub enum Verdict {
    /// This is the application's answer, which is a refusal unless its code is 0.
    Checked(ResponseCheckTx),
    /// The application has accepted it already. One with nonces would refuse a second look.
    Known,
    Oversized(Oversized),
    /// It begins with the bytes that mark evidence, which only a validator may put in its own lane.
    Reserved,
}

impl Verdict {
    pub fn is_accepted(&self) -> bool {
        match self {
            Self::Checked(answer) => answer.code == 0,
            Self::Known => true,
            Self::Oversized(_) | Self::Reserved => false,
        }
    }
}

impl Gateway {
    /// Shows `goes_on` each transaction's verdict, in order, until it returns `false`. Then none is kept that this call
    /// has accepted, as a batch enters the mempool whole or not at all.
    pub fn check(
        &self,
        mut transactions: &[Transaction],
        kind: CheckTxType,
        mut goes_on: impl FnMut(Verdict) -> bool,
    ) -> Result<(), Error> {
        if kind == CheckTxType::New {
            self.ensure_room(transactions)?;
        }
        let (mut progressed_at, mut accepted) = (Instant::now(), Vec::new());
        while !transactions.is_empty() {
            let mut bytes = 0;
            let fitting = transactions.iter().take_while(|transaction| {
                bytes += transaction.bytes.len() + FRAMING_BYTES;
                bytes <= PIPELINE_BYTES
            });
            let (run, rest) = transactions.split_at(fitting.count().max(1));
            // The lock is given up between runs, so that no Commit waits for a long recheck.
            let verdicts = self.ask_mempool(|connection| match self.recheck_some(connection)? {
                true => Ok(None),
                false => self.check_run(run, kind, connection).map(Some),
            })?;
            match verdicts {
                Some(verdicts) => {
                    let is_new =
                        |verdict: &Verdict| matches!(verdict, Verdict::Checked(answer) if answer.code == 0);
                    accepted.extend(
                        run.iter().zip(&verdicts).filter(|(_, each)| is_new(each)).map(|(each, _)| each.id),
                    );
                    if !verdicts.into_iter().all(&mut goes_on) {
                        self.checks.forget(accepted.into_iter());
                        return Ok(());
                    }
                    (transactions, progressed_at) = (rest, Instant::now());
                }
                None if progressed_at.elapsed() > CLIENT_PATIENCE => return Err(self.full()),
                None => {}
            }
        }
        Ok(())
    }

    /// Asks CheckTx, and keeps nothing. As in CometBFT, the application may remember it until the next Commit.
    pub fn check_only(&self, transaction: Bytes) -> Result<ResponseCheckTx, Error> {
        let request = RequestCheckTx { tx: transaction, r#type: CheckTxType::New.into() };
        self.ask_mempool(|connection| connection.call(request.clone()))
    }

    /// Returns how many transactions have passed CheckTx and not run yet, their bytes, and the oldest `limit`.
    pub fn pending(&self, limit: usize) -> (usize, u64, Vec<Bytes>) {
        let set = &self.checks.state.lock().set;
        let (count, bytes) = set.size();
        (count, bytes, set.transactions().take(limit).map(|(_, bytes)| bytes.clone()).collect())
    }

    pub(super) fn ask_mempool<T>(
        &self,
        exchange: impl Fn(&mut Connection) -> Result<T, Error>,
    ) -> Result<T, Error> {
        // After a failure there is no telling what the application has seen.
        self.ask(&self.mempool, |connection| exchange(connection).inspect_err(|_| self.checks.on_reset()))
    }

    /// Checks the next few pending transactions again. Returns `false` if all have been since the last Commit.
    pub(super) fn recheck_some(&self, connection: &mut Connection) -> Result<bool, Error> {
        let stale = match &mut self.checks.state.lock().set {
            set if set.has_stale() => set.take_stale(PIPELINE_BYTES, FRAMING_BYTES),
            _ => return Ok(false),
        };
        let request =
            |(_, tx): &(_, Bytes)| RequestCheckTx { tx: tx.clone(), r#type: CheckTxType::Recheck.into() };
        let answers = connection.call_all(stale.iter().map(request).collect())?;
        let refused = stale.iter().zip(answers).filter(|(_, answer)| answer.code != 0);
        self.refuse(refused.map(|((id, _), _)| *id).collect());
        Ok(true)
    }

    /// Drops what is in no block yet. The rest will run all the same, and its clients will get that result.
    pub(super) fn refuse(&self, ids: Vec<TxId>) {
        let Some(node) = self.checks.node().filter(|_| !ids.is_empty()) else { return };
        let set = &mut self.checks.state.lock().set;
        ids.iter().for_each(|id| set.mark_refused(id));
        node.withdraw(ids).iter().for_each(|id| set.remove(id));
    }

    fn check_run(
        &self,
        run: &[Transaction],
        kind: CheckTxType,
        connection: &mut Connection,
    ) -> Result<Vec<Verdict>, Error> {
        let foregone: Vec<_> =
            run.iter().map(|transaction| self.foregone_verdict(transaction, kind)).collect();
        let unknown = run.iter().zip(&foregone).filter(|(_, verdict)| verdict.is_none());
        let requests =
            unknown.map(|(each, _)| RequestCheckTx { tx: each.bytes.clone(), r#type: kind.into() });
        let mut answers = connection.call_all(requests.collect())?.into_iter();
        let verdicts = run.iter().zip(foregone).filter_map(|(transaction, verdict)| {
            verdict.or_else(|| answers.next().map(|answer| self.note(transaction, answer)))
        });
        Ok(verdicts.collect())
    }

    fn foregone_verdict(&self, transaction: &Transaction, kind: CheckTxType) -> Option<Verdict> {
        if self.checks.has_backlog && Accusation::is_one(&transaction.bytes) {
            return Some(Verdict::Reserved);
        }
        let set = &self.checks.state.lock().set;
        let is_current = kind == CheckTxType::New || self.checks.settings.rechecks;
        let oversized = set.screen(&transaction.bytes, 0).err().map(Verdict::Oversized);
        oversized.or((is_current && set.accepts(&transaction.id)).then_some(Verdict::Known))
    }

    /// Keeps a transaction that has passed, and shuts the gate before one that the lane has no room for.
    pub(super) fn note(&self, Transaction { id, bytes }: &Transaction, answer: ResponseCheckTx) -> Verdict {
        if answer.code != 0 {
            return Verdict::Checked(answer);
        }
        let (mut state, gas_wanted) = (self.checks.state.lock(), answer.gas_wanted.try_into().unwrap_or(0));
        if let Err(oversized) = state.set.screen(bytes, gas_wanted) {
            return Verdict::Oversized(oversized);
        }
        // It is a slice of a request, all of which would otherwise stay in memory with it.
        state.set.insert(*id, Bytes::copy_from_slice(bytes), gas_wanted);
        state.has_news = true;
        if !state.is_gate_shut && !state.set.try_release(id) {
            state.is_gate_shut = true;
            self.checks.node().inspect(|node| node.at_gate(&mut Mempool::shut_gate));
        }
        Verdict::Checked(answer)
    }

    /// An empty set takes a batch of any size, as its sender could otherwise wait for ever.
    fn ensure_room(&self, transactions: &[Transaction]) -> Result<(), Error> {
        let (settings, state) = (self.checks.settings, self.checks.state.lock());
        let new = transactions.iter().filter(|each| !state.set.accepts(&each.id)).count();
        let (count, bytes) = state.set.size();
        drop(state);
        let is_full = count.saturating_add(new) > settings.max_pending || bytes > settings.max_bytes as u64;
        if count > 0 && new > 0 && is_full { Err(self.full()) } else { Ok(()) }
    }

    fn full(&self) -> Error {
        let ((count, bytes), settings) = (self.checks.state.lock().set.size(), self.checks.settings);
        Error::Full { count, most: settings.max_pending, bytes, most_bytes: settings.max_bytes }
    }
}
