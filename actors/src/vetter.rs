//! Has the application judge the transactions that pass between nodes. It has a thread to itself, as it waits.

use std::sync::Arc;

use actix::{Actor, Context, Handler, Message};
use bytes::Bytes;
use sheaf_ledger::Mempool;
use sheaf_net::Permit;
use sheaf_types::SystemTransaction;

use crate::wiring::Shared;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// Another node has forwarded them.
    Forwarded,
    /// This node forwarded them, and they have not committed.
    Overdue,
}

/// Whether each transaction is acceptable, or `None` if the application cannot be asked now.
pub type Vetting = Box<dyn Fn(&[Bytes], Occasion) -> Option<Vec<bool>> + Send>;

pub(crate) struct Vet {
    pub transactions: Vec<Bytes>,
    pub occasion: Occasion,
    /// Holds up the peer until its transactions are judged.
    pub _permit: Option<Permit>,
}

impl Message for Vet {
    type Result = ();
}

pub(crate) struct Vetter {
    pub vetting: Option<Vetting>,
    pub shared: Arc<Shared>,
}

impl Actor for Vetter {
    type Context = Context<Self>;
}

impl Handler<Vet> for Vetter {
    type Result = ();

    fn handle(&mut self, vet: Vet, _: &mut Context<Self>) {
        let room = Mempool::room_for(&vet.transactions);
        let (system, mut own): (Vec<_>, Vec<_>) =
            vet.transactions.into_iter().partition(|transaction| SystemTransaction::is_one(transaction));
        match self.vetting.as_ref().map(|judge| judge(&own, vet.occasion)) {
            Some(Some(verdicts)) => {
                let mut verdicts = verdicts.into_iter();
                own.retain(|_| verdicts.next() == Some(true));
            }
            // Their sender repeats them.
            Some(None) if vet.occasion == Occasion::Forwarded => own.clear(),
            Some(None) | None => {}
        }
        own.extend(system);
        match vet.occasion {
            Occasion::Forwarded => self.shared.admit_forwarded(own),
            Occasion::Overdue => self.shared.put_back(own, room),
        }
    }
}
