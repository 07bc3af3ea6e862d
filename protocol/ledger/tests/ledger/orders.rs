//! System transactions, signed by the fixtures' operators.

use sheaf_fixtures::{operator_seed, validator};
use sheaf_types::{Change, Order, Stake, SystemTransaction, Validator};

use crate::node::Node;

pub fn add(number: u16, stake: Stake) -> Change {
    Change::Add(Box::new(validator(number, stake)))
}

pub fn remove(number: u16) -> Change {
    Change::Remove { name: format!("v{number}") }
}

pub fn set_stake(number: u16, stake: Stake) -> Change {
    Change::SetStake { name: format!("v{number}"), stake }
}

/// Validator `number` with the keys and the address of `other`.
pub fn rekeyed(number: u16, other: u16) -> Validator {
    Validator { name: format!("v{number}"), ..validator(other, 1) }
}

pub fn without_possession(entrant: Validator) -> Validator {
    Validator { proof_of_possession: validator(63, 1).proof_of_possession, ..entrant }
}

pub fn approved(mut transaction: SystemTransaction, operators: &[u16]) -> SystemTransaction {
    transaction.approvals.clear();
    operators.iter().for_each(|operator| transaction.approve(&operator_seed(*operator)));
    transaction
}

impl Node {
    /// The next motion, approved by the first five operators.
    pub fn motion(&self, changes: impl Into<Vec<Change>>) -> SystemTransaction {
        let (sequence, order) = (self.ledger.draft().motion_sequence, Order::Motion(changes.into()));
        approved(SystemTransaction::new(self.committee.genesis(), sequence, order), &[0, 1, 2, 3, 4])
    }

    /// That validator's next rotation.
    pub fn rotation(&self, new: Validator, operator: u16) -> SystemTransaction {
        let sequence = self.ledger.draft().rotation_sequences.get(&new.name).copied().unwrap_or_default();
        let order = Order::Rotation(Box::new(new));
        approved(SystemTransaction::new(self.committee.genesis(), sequence, order), &[operator])
    }

    pub fn pass(&mut self, changes: impl Into<Vec<Change>>) {
        assert_eq!(self.submit(&self.motion(changes)), Ok(()));
    }

    /// The current validators, as `v0:1 v1:5`, and after a bar those on standby.
    pub fn roll(&self) -> String {
        let charter = &self.committee.opening().state.charter;
        let list = |validators: &[Validator]| {
            Vec::from_iter(validators.iter().map(|one| format!("{}:{}", one.name, one.stake))).join(" ")
        };
        format!("{} | {}", list(&charter.validators), list(&charter.standby)).trim().to_owned()
    }
}
