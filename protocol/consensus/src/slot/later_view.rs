//! What views after the first add to a prefix instance: tickets in, timeouts out.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_types::{
    Certificate, Committee, Entry, Signature, Signers, Ticket, Time, Timeout, TimeoutCertificate,
    ValidatorIndex, Value, Vector, View,
};

use super::Context;

/// What a node stores before it signs anything in a later view, so that it can go on after a restart.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ViewProgress {
    /// The ticket on which it entered the view.
    pub ticket: Ticket,
    /// The highest view's certificate of those it has shown its guardian. A timeout must name it.
    pub best: Arc<Certificate>,
}

pub(super) struct LaterView {
    pub progress: ViewProgress,
    /// When to stop waiting for the first-ranked validator's ticket.
    deadline: Time,
    /// Verified tickets for this view, by sender.
    tickets: BTreeMap<ValidatorIndex, (Ticket, Value)>,
    /// Verified timeouts for this view.
    timeouts: BTreeMap<ValidatorIndex, Timeout>,
}

impl LaterView {
    pub fn new(progress: ViewProgress, now: Time, committee: &Committee) -> Self {
        let deadline = now + 2 * committee.parameters().delta;
        Self { progress, deadline, tickets: BTreeMap::new(), timeouts: BTreeMap::new() }
    }

    fn view(&self) -> View {
        self.progress.ticket.view()
    }

    /// The slot's ranking with the deferred validators last, rotated so that every view has a new validator first.
    fn order(&self, ranking: &[ValidatorIndex], deferred: &Signers) -> impl Iterator<Item = ValidatorIndex> {
        let mut order = ranking.to_vec();
        order.sort_by_key(|validator| deferred.contains(*validator));
        order.rotate_left((self.view() - 2).0 as usize % ranking.len());
        order.into_iter()
    }

    /// Whether a ticket from `sender` could change this node's input, and so is worth verifying.
    pub fn has_use_for_ticket(&self, sender: ValidatorIndex, cx: &Context<'_>) -> bool {
        let outranked = |ranking| {
            self.order(ranking, cx.deferred)
                .take_while(|other| *other != sender)
                .any(|other| self.tickets.contains_key(&other))
        };
        !self.tickets.contains_key(&sender) && !cx.ranking.is_some_and(outranked)
    }

    pub fn hear(&mut self, sender: ValidatorIndex, ticket: Ticket, value: Value) {
        self.tickets.insert(sender, (ticket, value));
    }

    /// ⊥ for each validator not heard from, then the value of the first one heard, with its ticket.
    /// The error is when to ask again at the latest.
    pub fn input(&self, ranking: &[ValidatorIndex], cx: &Context<'_>) -> Result<(Vector, Ticket), Time> {
        let mut entries = Vec::new();
        for validator in self.order(ranking, cx.deferred) {
            if let Some((ticket, value)) = self.tickets.get(&validator) {
                entries.push(Entry::Value(value.clone()));
                return Ok((entries.into_iter().collect(), ticket.clone()));
            }
            if cx.now < self.deadline && cx.presence.is_connected(validator) {
                break;
            }
            entries.push(Entry::Skip);
        }
        Err(self.deadline)
    }

    pub fn has_timeout_from(&self, signer: ValidatorIndex) -> bool {
        self.timeouts.contains_key(&signer)
    }

    /// Counts a verified timeout, and gives the ticket for the next view once a witness set has timed out.
    pub fn add_timeout(&mut self, timeout: Timeout, committee: &Committee) -> Option<Ticket> {
        self.timeouts.insert(timeout.signer, timeout);
        if committee.stake_of(&self.timeouts.keys().copied().collect()) < committee.witness() {
            return None;
        }
        let mut named: BTreeMap<View, Signers> = BTreeMap::new();
        for timeout in self.timeouts.values() {
            named.entry(timeout.named()).or_default().insert(timeout.signer);
        }
        let signatures: Vec<Signature> = self.timeouts.values().map(|timeout| timeout.signature).collect();
        Some(Ticket::TimedOut(TimeoutCertificate {
            view: self.view(),
            named: named.into_iter().collect(),
            signature: committee.verifier().aggregate(&signatures)?,
            best: self.timeouts.values().max_by_key(|timeout| timeout.named())?.best.clone(),
        }))
    }
}
