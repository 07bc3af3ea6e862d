//! Gathers what a diagnosis is made from. Nothing here waits for an actor, as any of them may be stuck.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sheaf_node_core::Rivalry;
use sheaf_node_core::diagnosis::{ApplicationWait, Contact, Vitals};
use sheaf_types::{Committee, Ed25519Key, Stake, Validator};

use crate::{Handle, Head, Profile};

/// A peer that prefers a twin says so again at each dial, and those come about once a second.
const REFUSAL_LIFETIME: Duration = Duration::from_secs(3);

/// When an actor began the step that it is on.
pub(crate) type Activity = Arc<Mutex<Option<Instant>>>;

/// How one validator looks from this node.
pub struct ValidatorView {
    pub is_connected: bool,
    /// This is `None` until the validator has been connected.
    pub profile: Option<Profile>,
    /// For how long it has lately kept each slot waiting.
    pub wait: Duration,
}

impl Handle {
    pub fn vitals(&self, application: Option<ApplicationWait>) -> Vitals {
        let (head, network) = (self.head(), &self.dispatcher.transport.network);
        let reports = head.committee.members().iter().map(|member| network.report_on(&member.identity_key.0));
        let busy = self
            .activities
            .iter()
            .filter_map(|(thread, since)| Some((*thread, since.lock().as_ref()?.elapsed())));
        // Each lock is let go at the end of its statement.
        let milestones = self.reporter.milestones.lock().clone();
        let oldest_transaction_at = self.mempool.lock().waiting_since();
        Vitals {
            now: self.dispatcher.now().time,
            me: head.me,
            idle_interval: self.reporter.idle_interval,
            applied: head.position().0,
            replica: self.status(),
            restore: self.restore_progress(),
            awaits_snapshot: self.awaits_snapshot,
            milestones,
            contacts: reports
                .map(|report| Contact { is_connected: report.is_connected, refusal: report.refusal })
                .collect(),
            has_guests: self.connections().1 > 0,
            deferred: head.deferred.keys().cloned().collect(),
            busy: busy.collect(),
            application,
            oldest_transaction_at,
            committee: head.committee.clone(),
        }
    }

    /// Returns a view of each member, in order. This node counts as connected to itself.
    pub fn validators(&self, head: &Head) -> Vec<ValidatorView> {
        let (waits, now) = (self.reporter.milestones.lock().waits.clone(), self.dispatcher.now().time);
        let members = head.committee.validators().zip(head.committee.members());
        let view = |(number, member): (_, &Validator)| {
            let (report, is_me) =
                (self.dispatcher.transport.network.report_on(&member.identity_key.0), number == head.me);
            let profile = if is_me {
                Some(self.announcer.profile())
            } else {
                report.profile.as_deref().map(Profile::parse)
            };
            ValidatorView {
                is_connected: is_me || report.is_connected,
                profile,
                wait: waits.of(&member.name, now),
            }
        };
        members.map(view).collect()
    }

    /// Returns how this node stands towards any other that has one of its home's identity keys.
    pub fn rivalry(&self, identities: &[Ed25519Key], is_stopping: bool) -> Rivalry {
        let (head, vitals) = (self.head(), self.vitals(None));
        let (committee, refused_by) = (&head.committee, self.stake_that_prefers_a_twin(&head.committee));
        let seat = committee.members().iter().position(|member| identities.contains(&member.identity_key));
        let tip = seat.zip(head.applied.as_ref()).and_then(|(seat, record)| record.end.tips.get(seat));
        Rivalry {
            is_refused_by_any: refused_by > 0,
            is_refused_by_witness: refused_by >= committee.witness(),
            reaches_quorum: vitals.reaches_quorum(),
            is_signing: vitals.milestones.not_signing.is_none(),
            is_syncing: vitals.is_behind(),
            is_stopping,
            is_listed: seat.is_some(),
            newest_block: tip.map(|tip| tip.slot).filter(|slot| *slot > committee.opening().slot),
        }
    }

    fn stake_that_prefers_a_twin(&self, committee: &Committee) -> Stake {
        let refused_at =
            |key: &Ed25519Key| self.dispatcher.transport.network.report_on(&key.0).preferred_twin_at;
        let members = committee.members().iter();
        let refusing = members.filter(|member| {
            refused_at(&member.identity_key).is_some_and(|at| at.elapsed() < REFUSAL_LIFETIME)
        });
        refusing.map(|member| member.stake).sum()
    }
}
