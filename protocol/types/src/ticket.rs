//! The two ways from one view to the next.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::certificate::check_signers;
use crate::{
    Certificate, Claim, Committee, Invalid, Signature, Signers, Slot, Stage, ValidatorIndex, Value, View,
};

/// A validator's word that a view ended with no value, naming the last view that it knows had one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timeout {
    /// The last round of the view that timed out.
    pub empty: Arc<Certificate>,
    /// The last round of the view that is named.
    pub best: Arc<Certificate>,
    pub signer: ValidatorIndex,
    pub signature: Signature,
}

impl Timeout {
    pub fn slot(&self) -> Slot {
        self.empty.position.slot
    }

    pub fn view(&self) -> View {
        self.empty.position.view
    }

    pub fn named(&self) -> View {
        self.best.position.view
    }

    /// Checks that `empty` ends a view with no value, and `best` an earlier one with a value.
    pub fn check_grounds(
        empty: &Certificate,
        best: &Certificate,
        committee: &Committee,
    ) -> Result<(), Invalid> {
        if committee.stage(empty.position) != Some(Stage::Output) {
            return Err(Invalid::Position);
        }
        if empty.high_value(committee).is_some() {
            return Err(Invalid::Output);
        }
        check_best(best, empty.position.slot, empty.position.view, committee)?;
        empty.verify(committee)
    }

    pub fn verify(&self, committee: &Committee) -> Result<(), Invalid> {
        Self::check_grounds(&self.empty, &self.best, committee)?;
        let message = committee.timeout_message(self.slot(), self.view(), self.named());
        let claim = Claim { message, signers: [self.signer].into_iter().collect() };
        committee.verifier().verify(&[claim], &self.signature).then_some(()).ok_or(Invalid::Signature)
    }
}

/// Timeouts for one view from a witness set.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeoutCertificate {
    pub view: View,
    /// Each view that was named, in ascending order, and by whom.
    pub named: Vec<(View, Signers)>,
    pub signature: Signature,
    /// The last round of the highest view that was named.
    pub best: Arc<Certificate>,
}

impl TimeoutCertificate {
    fn verify(&self, committee: &Committee) -> Result<(), Invalid> {
        let slot = self.best.position.slot;
        check_signers(self.named.iter().map(|(_, signers)| signers), committee.witness(), committee)?;
        if !self.named.is_sorted_by(|a, b| a.0 < b.0)
            || self.named.last().map(|(view, _)| *view) != Some(self.best.position.view)
        {
            return Err(Invalid::Position);
        }
        let claim = |(named, signers): &(View, Signers)| Claim {
            message: committee.timeout_message(slot, self.view, *named),
            signers: signers.clone(),
        };
        if !committee.verifier().verify(&self.named.iter().map(claim).collect::<Vec<_>>(), &self.signature) {
            return Err(Invalid::Signature);
        }
        check_best(&self.best, slot, self.view, committee)
    }
}

/// Admits a validator to a view after the first, and leads to one value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ticket {
    /// The view before ended with a value.
    Certified(Arc<Certificate>),
    /// The view before timed out.
    TimedOut(TimeoutCertificate),
}

impl Ticket {
    pub fn slot(&self) -> Slot {
        self.best().position.slot
    }

    /// The view to which it admits.
    pub fn view(&self) -> View {
        match self {
            Self::Certified(certificate) => certificate.position.view + 1,
            Self::TimedOut(timeouts) => timeouts.view + 1,
        }
    }

    /// The certificate whose `high` holds the ticket's value.
    pub fn best(&self) -> &Arc<Certificate> {
        match self {
            Self::Certified(certificate) => certificate,
            Self::TimedOut(timeouts) => &timeouts.best,
        }
    }

    /// Verifies the ticket, and gives the value that it leads to.
    pub fn verify(&self, committee: &Committee) -> Result<Value, Invalid> {
        match self {
            Self::Certified(certificate) => check_best(certificate, self.slot(), self.view(), committee)?,
            Self::TimedOut(timeouts) => timeouts.verify(committee)?,
        }
        self.best().high_value(committee).ok_or(Invalid::Output)
    }
}

fn check_best(best: &Certificate, slot: Slot, before: View, committee: &Committee) -> Result<(), Invalid> {
    if best.position.slot != slot || !(View::FIRST..before).contains(&best.position.view) {
        return Err(Invalid::Position);
    }
    best.high_value(committee).ok_or(Invalid::Output)?;
    best.verify(committee)
}
