//! Lets an application meter and order this node's own lane (docs/applications.md, "The mempool").
//!
//! While the gate is shut, blocks take only the transactions that have been released. Those are always the oldest,
//! so every route still starts at the oldest transaction and skips none. Forwarding ignores the gate, as the
//! validator has one of its own.

use hashbrown::HashSet;
use sheaf_types::{SystemTransaction, Time, TxId};

use crate::{Mempool, Standing, Transaction};

impl Mempool {
    /// Holds back whatever is accepted from now on.
    pub fn shut_gate(&mut self) {
        self.gate.get_or_insert(self.ordinary.end());
    }

    pub fn open_gate(&mut self) {
        self.gate = None;
    }

    /// Returns the transactions that are held back, oldest first.
    pub fn held(&self) -> impl Iterator<Item = Transaction> {
        self.ordinary.tail(self.gate.unwrap_or(u64::MAX)).map(|entry| entry.bytes.clone().into())
    }

    /// Releases the oldest for as long as `may_go`, and says whether that was all of them.
    pub fn release_while(&mut self, mut may_go: impl FnMut(&TxId) -> bool) -> bool {
        let Some(gate) = self.gate else { return true };
        let stopped = self.ordinary.tail(gate).find(|entry| !may_go(&TxId::of(&entry.bytes)));
        let stopped_at = stopped.map(|entry| entry.place);
        self.gate = Some(stopped_at.unwrap_or(self.ordinary.end()));
        stopped_at.is_none()
    }

    /// Releases `chosen`, in that order, ahead of whatever else is held. One that this node does not know is
    /// accepted if there is room, and one that is released or committed already is passed over.
    pub fn release_first(&mut self, mut chosen: Vec<Transaction>, now: Time) {
        let Some(gate) = self.gate else { return };
        let standings = self.standings(chosen.iter().map(|each| each.id));
        let mut held = self.ordinary.split_off(gate);
        let (mut standings, mut seen) = (standings.into_iter(), HashSet::new());
        chosen.retain(|each| {
            let is_new = standings.next() == Some(Standing::New) && !SystemTransaction::is_one(&each.bytes);
            (is_new || held.holds(&each.id)) && seen.insert(each.id)
        });
        for transaction in chosen {
            let accepted_at = held.accepted_at(&transaction.id);
            if held.remove(&transaction.id).is_some() {
                self.ordinary.push(transaction, accepted_at);
            } else if self.check_beside(&transaction, held.used()) {
                self.ordinary.push(transaction, Some(now));
            }
        }
        self.gate = Some(self.ordinary.end());
        for entry in held.tail(0) {
            self.ordinary.push(entry.bytes.clone().into(), entry.accepted_at);
        }
    }

    /// Forgets a transaction that the application now refuses, unless it is in a block or in the log.
    pub fn withdraw(&mut self, id: &TxId) -> bool {
        let is_unproposed = self.ordinary.place_of(id).is_some_and(|place| place >= self.proposed().ordinary);
        is_unproposed && !self.is_logged(id) && self.ordinary.remove(id).is_some()
    }

    /// Says whether a block that was built now would have any transaction.
    pub fn has_proposable(&self) -> bool {
        let proposed = self.proposed();
        let next = self.ordinary.tail(proposed.ordinary).next();
        next.is_some_and(|next| self.is_released(next.place))
            || self.system.tail(proposed.system).next().is_some()
    }

    pub(crate) fn is_released(&self, place: u64) -> bool {
        self.gate.is_none_or(|gate| place < gate)
    }

    fn check_beside(&self, transaction: &Transaction, held_bytes: usize) -> bool {
        self.check([&transaction.bytes]).is_ok()
            && self.check_room(held_bytes + Self::room_for([&transaction.bytes])).is_ok()
    }
}
