//! Lets a client's transactions into the mempool. A copy of one that the node knows is never checked or sent again:
//! its client gets the first one's receipt.

use std::collections::HashSet;

use bytes::Bytes;
use sheaf_abci::proto::{CheckTxType, ExecTxResult, ResponseCheckTx};
use sheaf_abci::{Gateway, Verdict};
use sheaf_actors::{Handle, Waiting};
use sheaf_ledger::{Mempool, Placement, Standing, Transaction};
use sheaf_types::{SystemTransaction, TxId};

use super::Api;
use super::error::{ApiError, Code};

/// CheckTx's verdict on the last transaction that it saw, and the transactions that had committed already.
type Admitted = (ExecTxResult, Vec<(TxId, Placement)>);

impl Api {
    /// Refuses what the mempool would now, and only then hashes the transactions.
    pub(super) fn screen(&self, transactions: Vec<Bytes>) -> Result<Vec<Transaction>, ApiError> {
        if transactions.iter().any(|transaction| SystemTransaction::is_one(transaction)) {
            let message = "a transaction begins with the bytes that mark a system transaction; send those to /v1/system-tx";
            return Err(ApiError::new(Code::BadRequest, message));
        }
        if self.node.restore_progress().download.is_some() {
            return Err(ApiError::new(
                Code::Busy,
                "this node is restoring a snapshot; try another, or again shortly",
            ));
        }
        self.node.screen(transactions.iter())?;
        Ok(transactions.into_iter().map(Transaction::from).collect())
    }

    /// Accepts all of `transactions`, or none. Returns CheckTx's verdict on the last, if it was asked.
    pub(super) async fn admit(
        &self,
        transactions: Vec<Transaction>,
        waiting: Option<&Waiting>,
    ) -> Result<ExecTxResult, ApiError> {
        let (verdict, committed) = match &self.abci {
            None => (ExecTxResult::default(), self.node.submit(transactions)?),
            Some(abci) => {
                let (node, bytes) =
                    (self.node.clone(), Mempool::room_for(transactions.iter().map(|each| &each.bytes)));
                // One turn covers both steps, so that the mempool has them in the order in which they were checked.
                abci.checks.pass(bytes, move |gateway| check_and_submit(transactions, gateway, &node)).await?
            }
        };
        waiting.filter(|_| !committed.is_empty()).inspect(|waiting| waiting.skip(&committed));
        Ok(verdict)
    }
}

fn check_and_submit(
    transactions: Vec<Transaction>,
    gateway: &Gateway,
    node: &Handle,
) -> Result<Admitted, ApiError> {
    node.screen(transactions.iter().map(|each| &each.bytes))?;
    let (count, standings) = (transactions.len(), node.standings(&transactions));
    let (mut seen, mut unchecked, mut committed) = (HashSet::new(), Vec::new(), Vec::new());
    for ((position, transaction), standing) in transactions.into_iter().enumerate().zip(standings) {
        match standing {
            Standing::New if seen.insert(transaction.id) => unchecked.push((position, transaction)),
            Standing::New | Standing::Pending => {}
            Standing::Committed(placement) => committed.push((transaction.id, placement)),
        }
    }
    let (positions, unchecked): (Vec<usize>, Vec<Transaction>) = unchecked.into_iter().unzip();
    let (mut turns, mut accepted, mut outcome) =
        (positions.into_iter().zip(&unchecked), Vec::new(), Ok(ExecTxResult::default()));
    gateway.check(&unchecked, CheckTxType::New, |verdict| {
        let Some((position, transaction)) = turns.next() else { return false };
        accepted.extend(verdict.is_accepted().then(|| transaction.clone()));
        outcome = match verdict {
            Verdict::Known => Ok(ExecTxResult::default()),
            Verdict::Oversized(oversized) => Err(oversized.into()),
            Verdict::Reserved => {
                Err(ApiError::new(Code::BadRequest, "a transaction begins with the bytes that mark evidence"))
            }
            Verdict::Checked(answer) if answer.code == 0 => Ok(as_result(answer)),
            // An application with nonces refuses what it has run, and that is no failure of the transaction's.
            Verdict::Checked(answer) => look_again(transaction, node).and_then(|standing| match standing {
                Standing::New => Err(ApiError::rejected(as_result(answer), (count > 1).then_some(position))),
                Standing::Pending => Ok(ExecTxResult::default()),
                Standing::Committed(placement) => {
                    committed.push((transaction.id, placement));
                    Ok(ExecTxResult::default())
                }
            }),
        };
        outcome.is_ok()
    })?;
    let verdict = outcome?;
    // They are slices of one request, all of which would stay in memory for as long as any of them.
    if accepted.len() < count {
        accepted.iter_mut().for_each(|each| each.bytes = Bytes::copy_from_slice(&each.bytes));
    }
    committed.extend(node.submit(accepted)?);
    Ok((verdict, committed))
}

/// The transaction may have committed while it was being checked, or before the deduplication window.
fn look_again(transaction: &Transaction, node: &Handle) -> Result<Standing, ApiError> {
    let recent = node.standings(std::slice::from_ref(transaction)).pop().unwrap_or(Standing::New);
    // A chain's clients expect the application's own word on an old one, as CometBFT gives it.
    if recent != Standing::New || sheaf_comet::initial_height(&node.store().genesis().parameters).is_some() {
        return Ok(recent);
    }
    for place in node.store().commits_of(&transaction.id)? {
        if sheaf_abci::transaction_result(node.store(), place.slot, place.index)?
            .is_some_and(|result| result.code == 0)
        {
            return Ok(Standing::Committed(place));
        }
    }
    Ok(Standing::New)
}

pub(super) fn as_result(verdict: ResponseCheckTx) -> ExecTxResult {
    let ResponseCheckTx { code, data, log, info, gas_wanted, gas_used, events, codespace } = verdict;
    ExecTxResult { code, data, log, info, gas_wanted, gas_used, events, codespace }
}
