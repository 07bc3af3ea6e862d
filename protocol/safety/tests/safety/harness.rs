//! Validator 0's guardian, on a disk in memory.

use std::sync::Arc;

use sheaf_fixtures::{Network, at, id, ids, keys, later, skips};
use sheaf_safety::{Guardian, Refusal, SafetyData, SafetyStore};
use sheaf_types::{
    Basis, Certificate, Position, ProposalSignature, SignRequest, Signed, Slot, Ticket, ValidatorIndex,
    Vector,
};

#[derive(Default)]
pub struct Disk {
    pub saves: Vec<Vec<u8>>,
    pub is_full: bool,
}

impl SafetyStore for Disk {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        if self.is_full {
            return Err("no space left".into());
        }
        self.saves.push(data.to_bytes());
        Ok(())
    }
}

pub struct Harness {
    pub network: Network,
    pub guardian: Guardian,
    pub disk: Disk,
}

pub fn guardian(network: &Network, data: SafetyData) -> Result<Guardian, Refusal> {
    Guardian::new(network.committee.clone(), ValidatorIndex(0), Box::new(keys(0)), data)
}

impl Harness {
    pub fn new() -> Self {
        let network = Network::fast();
        let guardian = guardian(&network, SafetyData::for_new_keys()).expect("new keys suit any chain");
        Self { network, guardian, disk: Disk::default() }
    }

    pub fn saved(&self) -> SafetyData {
        SafetyData::from_bytes(self.disk.saves.last().expect("something was saved")).expect("it loads")
    }

    pub fn restart(&mut self) {
        self.guardian = guardian(&self.network, self.saved()).expect("the chain is the same");
    }

    pub fn sign(&mut self, request: SignRequest) -> Result<Signed, Refusal> {
        let held = self.guardian.sign(request)?;
        self.guardian.release(held, &mut self.disk)
    }

    pub fn propose(&mut self, slot: u64, roots: &str) -> Result<Vec<ProposalSignature>, Refusal> {
        let held = self.guardian.sign_proposal(Slot(slot), &roots.chars().map(id).collect::<Vec<_>>())?;
        self.guardian.release(held, &mut self.disk)
    }

    /// A last round of `view` whose high holds the value `letters`.
    pub fn high(&self, view: u32, letters: &str) -> Arc<Certificate> {
        self.network.output(view, if view == 1 { ids(letters) } else { later(0, letters) })
    }

    /// A ticket for `view` that leads to `letters`, the value of the view `named`.
    pub fn ticket(&self, view: u32, named: u32, letters: &str) -> Ticket {
        let best = self.high(named, letters);
        match view - 1 {
            before if before == named => Ticket::Certified(best),
            before => Ticket::TimedOut(self.network.timeouts(before, &[(named, &[1, 2])], best)),
        }
    }

    /// Asks for a timeout in the ticket's view.
    pub fn time_out(&mut self, ticket: Ticket, named: u32) -> Result<Signed, Refusal> {
        let empty = self.network.output(ticket.view().0, skips(1));
        self.sign(SignRequest::Timeout { ticket, empty, best: self.high(named, "a") })
    }
}

pub fn first_input(slot: u64, letters: &str) -> SignRequest {
    let position = Position { slot: Slot(slot), ..at(1, 1) };
    SignRequest::Vote { position, basis: Basis::Input(ids(letters)), ticket: None }
}

pub fn later_input(view: u32, input: Vector, ticket: Ticket) -> SignRequest {
    SignRequest::Vote { position: at(view, 1), basis: Basis::Input(input), ticket: Some(ticket) }
}
