//! One slot: no guardian contradicts itself, each view keeps its properties, and there is one value.

use std::collections::BTreeMap;

use fastrand::Rng;
use sheaf_types::{Certificate, Committee, Digest, Position, Round, Signed, Slot, Value, Vector, View};

use crate::timeline::show_value;
use crate::{Forge, Host, PrefixProperties, Violation};

/// How many certificates the adversary tries to assemble in each round where honest votes differ.
const ATTEMPTS: usize = 4;

pub(super) struct SlotAudit {
    slot: Slot,
    guardians: BTreeMap<Host, SignedSoFar>,
    views: BTreeMap<View, PrefixProperties>,
    /// The longest prefix of the value that any certificate commits.
    committed: Value,
    decided: Option<Value>,
}

#[derive(Default)]
struct SignedSoFar {
    block: Option<Digest>,
    vote: Option<(Position, Vector)>,
    /// The view, and the view that it named.
    timeout: Option<(View, View)>,
}

impl SlotAudit {
    pub fn new(slot: Slot) -> Self {
        Self {
            slot,
            guardians: BTreeMap::new(),
            views: BTreeMap::new(),
            committed: Value::default(),
            decided: None,
        }
    }

    pub fn on_block_signed(&mut self, validator: Host, id: Digest) -> Result<(), Violation> {
        if *self.guardians.entry(validator).or_default().block.get_or_insert(id) != id {
            return Err(Violation::Contradiction { validator, slot: self.slot, what: "two blocks" });
        }
        Ok(())
    }

    pub fn on_signed(
        &mut self,
        validator: Host,
        signed: &Signed,
        committee: &Committee,
    ) -> Result<(), Violation> {
        let recorded = self.guardians.entry(validator).or_default().add(signed);
        recorded.map_err(|what| Violation::Contradiction { validator, slot: self.slot, what })?;
        match signed {
            Signed::Vote(vote) => match &vote.justification {
                Some(justification) => self.on_certificate(&justification.previous, committee),
                None => {
                    self.view(vote.position.view).add_honest_input(vote.vector.clone());
                    Ok(())
                }
            },
            Signed::Timeout(timeout) => self.on_certificate(&timeout.empty, committee),
        }
    }

    pub fn on_certificate(
        &mut self,
        certificate: &Certificate,
        committee: &Committee,
    ) -> Result<(), Violation> {
        self.view(certificate.position.view).add_certificate(certificate, committee);
        let (slot, decided) = (self.slot, certificate.decided_value(committee));
        let fork = |first: &Value, second: &Value| {
            Err(Violation::ForkedValue { slot, first: show_value(first), second: show_value(second) })
        };
        if let Some(prefix) = certificate.committed_prefix(committee) {
            if prefix.starts_with(&self.committed) {
                self.committed = prefix;
            } else if !self.committed.starts_with(&prefix) {
                return fork(&self.committed, &prefix);
            }
        }
        match (&self.decided, decided) {
            (Some(first), Some(second)) if *first != second => return fork(first, &second),
            (None, first) => self.decided = first,
            _ => {}
        }
        match &self.decided {
            Some(value) if !value.starts_with(&self.committed) => fork(&self.committed, value),
            _ => Ok(()),
        }
    }

    /// The last check, once all the votes exist. It adds certificates that the adversary could assemble
    /// from them, whether or not it thought to.
    pub fn close(mut self, forge: &mut Forge, committee: &Committee, rng: &mut Rng) -> Result<(), Violation> {
        let slot = self.slot;
        let inputs = Position { slot, view: View::FIRST, round: Round::FIRST };
        // A random quorum is no wider than it must be, so it is never unanimous, nor nearly so.
        if forge.vectors(inputs).nth(1).is_some() {
            forge.widest_agreements(inputs).try_for_each(|widest| self.on_certificate(&widest, committee))?;
        }
        for view in self.views.keys().copied().collect::<Vec<_>>() {
            for position in committee.rounds(view).map(|round| Position { slot, view, round }) {
                let is_contested = forge.vectors(position.in_round(Round::FIRST)).nth(1).is_some();
                for _ in 0..if is_contested { ATTEMPTS } else { 1 } {
                    if let Some(certificate) = forge.random_certificate(position, rng) {
                        self.on_certificate(&certificate, committee)?;
                    }
                    if is_contested && committee.stage(position.in_round(position.round + 1)).is_some() {
                        forge.random_justification(position.in_round(position.round + 1), rng);
                    }
                }
            }
            self.view(view).check().map_err(|broken| Violation::Property { slot, view, broken })?;
        }
        Ok(())
    }

    fn view(&mut self, view: View) -> &mut PrefixProperties {
        self.views.entry(view).or_insert_with(|| PrefixProperties::new(view))
    }
}

impl SignedSoFar {
    fn add(&mut self, signed: &Signed) -> Result<(), &'static str> {
        let voted = self.vote.as_ref().map(|(position, _)| *position);
        match signed {
            Signed::Vote(vote) => match &self.vote {
                Some((last, vector)) if *last == vote.position && *vector == vote.vector => {}
                _ if voted == Some(vote.position) => return Err("two votes in one round"),
                _ if voted > Some(vote.position) => return Err("a vote before its last"),
                _ if self.timeout.is_some_and(|(view, _)| view >= vote.position.view) => {
                    return Err("a vote in a view that it had timed out of");
                }
                _ => self.vote = Some((vote.position, vote.vector.clone())),
            },
            Signed::Timeout(timeout) => match self.timeout {
                Some(last) if last == (timeout.view(), timeout.named()) => {}
                Some((view, _)) if view >= timeout.view() => {
                    return Err("a timeout that is not after its last");
                }
                _ if voted.is_some_and(|position| position.view > timeout.view()) => {
                    return Err("a timeout in a view before its last vote");
                }
                _ => self.timeout = Some((timeout.view(), timeout.named())),
            },
        }
        Ok(())
    }
}
