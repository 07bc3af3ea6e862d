//! Operators, who change the validators and the parameters while the network runs.

use bytes::Bytes;
use sheaf_ledger::amend;
use sheaf_types::{Change, Charter, Committee, Order, Parameters, Stake, SystemTransaction, Time, Validator};

use super::World;
use crate::keys::{operator_seed, validator};
use crate::node::Input;
use crate::{Host, Milestone, Violation};

/// After this many times Δ a transaction is submitted again, as its node may have lost it. Most are replays.
const PATIENCE: u32 = 6;

/// One system transaction. It is submitted once the one before has taken effect.
#[derive(Clone, Debug)]
pub enum Amendment {
    /// Observers become validators, each with a stake of 1.
    Add(Vec<Host>),
    /// They go on as observers.
    Remove(Vec<Host>),
    SetStake(Host, Stake),
    /// Every generation has signing keys of its own, and every second one a new identity key too.
    Rotate {
        host: Host,
        generation: u8,
    },
    SetParameters(Parameters),
}

impl Amendment {
    fn transaction(&self, committee: &Committee) -> SystemTransaction {
        let charter = &committee.opening().state.charter;
        let order = match self {
            Self::Add(hosts) => {
                Order::Motion(hosts.iter().map(|host| Change::Add(Box::new(validator(*host, 0)))).collect())
            }
            Self::Remove(hosts) => {
                Order::Motion(hosts.iter().map(|host| Change::Remove { name: host.name() }).collect())
            }
            Self::SetStake(host, stake) => {
                Order::Motion(vec![Change::SetStake { name: host.name(), stake: *stake }])
            }
            Self::Rotate { host, generation } => Order::Rotation(Box::new(validator(*host, *generation))),
            Self::SetParameters(parameters) => Order::Motion(vec![Change::SetParameters(parameters.clone())]),
        };
        let mut transaction =
            SystemTransaction::new(committee.genesis(), next_sequence(&order, charter), order);
        charter.registered().for_each(|member| transaction.approve(&operator_seed(Host::of(member))));
        transaction
    }
}

fn next_sequence(order: &Order, charter: &Charter) -> u64 {
    match order {
        Order::Motion(_) => charter.motion_sequence,
        Order::Rotation(new) => charter.rotation_sequences.get(&new.name).copied().unwrap_or(0),
    }
}

#[derive(Default)]
pub(super) struct Operators {
    /// How many of the scenario's amendments have taken effect, or were passed over.
    pub done: usize,
    /// The next one, and when to submit it again.
    pending: Option<(SystemTransaction, Time)>,
}

impl World {
    pub(super) fn govern(&mut self) {
        let Some(amendment) = self.env.scenario.amendments.get(self.operators.done).cloned() else { return };
        let committee = self.env.audit.newest_committee().clone();
        let charter = &committee.opening().state.charter;
        let (transaction, due) = match self.operators.pending.take() {
            Some(pending) => pending,
            None => {
                let transaction = amendment.transaction(&committee);
                match amend(charter, &transaction, &committee) {
                    Ok(amended) if self.is_prudent(&amendment, &amended) => (transaction, self.env.now),
                    Ok(_) => return self.operators.done += 1,
                    Err(cause) => return self.env.audit.report(Violation::BadAmendment(cause)),
                }
            }
        };
        if next_sequence(&transaction.order, charter) > transaction.sequence {
            self.operators.done += 1;
            return self.env.audit.count(match amendment {
                Amendment::Add(_) => Milestone::ValidatorAdded,
                Amendment::Remove(_) => Milestone::ValidatorRemoved,
                Amendment::Rotate { .. } => Milestone::KeysRotated,
                Amendment::SetStake(..) | Amendment::SetParameters(_) => Milestone::CharterAmended,
            });
        }
        if due > self.env.now {
            return self.operators.pending = Some((transaction, due));
        }
        let honest: Vec<_> = self.env.cast.not_faulty().collect();
        if let Some(host) = self.env.rng.choice(honest) {
            self.tell_machine(host.as_usize(), Input::Copy(Bytes::from(transaction.to_bytes())));
        }
        let again = self.env.now + PATIENCE * self.env.scenario.parameters.delta;
        self.operators.pending = Some((transaction, again));
    }

    /// The faulty stay under a third of the stake, and keep the keys that the adversary has.
    fn is_prudent(&self, amendment: &Amendment, amended: &Charter) -> bool {
        let cast = &self.env.cast;
        let stake = |counts: &dyn Fn(&&Validator) -> bool| -> Stake {
            amended.validators.iter().filter(counts).map(|member| member.stake).sum()
        };
        3 * stake(&|member| cast.is_faulty(Host::of(member))) < stake(&|_| true)
            && !matches!(amendment, Amendment::Rotate { host, .. } if cast.is_faulty(*host))
    }
}
