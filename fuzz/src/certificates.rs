//! Certificates, and all else that vouches for itself: tickets, timeouts, checkpoints and changes of validators.

use serde::{Deserialize, Serialize};
use sheaf_fixtures::{Network, later, operator_seed, skips, validator};
use sheaf_types::{
    Certificate, CertifiedCheckpoint, Change, Evidence, Order, Slot, SystemTransaction, Ticket, Timeout,
    TreeHash, TreeHead, decode, encode,
};

use crate::credulous::{COMMITTEE, Credulous};

#[derive(Serialize, Deserialize)]
enum Input {
    Certificate(Certificate),
    Ticket(Ticket),
    Timeout(Timeout),
    EpochEnd(Box<CertifiedCheckpoint>),
    System(SystemTransaction),
    Evidence(Box<Evidence>),
}

pub fn run(bytes: &[u8]) -> bool {
    let (Ok(input), committee) = (decode(bytes), &*COMMITTEE) else { return false };
    assert_eq!(encode(&input), bytes, "one value has two encodings");
    match input {
        Input::Certificate(certificate) => certificate.verify(committee).is_ok_and(|()| {
            let _ = (certificate.committed_prefix(committee), certificate.high_value(committee));
            let _ = certificate.decided_value(committee);
            true
        }),
        Input::Ticket(ticket) => ticket.verify(committee).is_ok(),
        Input::Timeout(timeout) => timeout.verify(committee).is_ok(),
        Input::EpochEnd(end) => committee.next(&end, &Credulous).is_ok(),
        Input::System(change) => {
            sheaf_ledger::amend(&committee.opening().state.charter, &change, committee).is_ok()
        }
        Input::Evidence(evidence) => evidence.verify(committee).is_ok(),
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let network = Network::fast();
    let (best, charter) = (network.output(2, later(1, "a-")), &network.committee.opening().state.charter);
    let order = Order::Motion(vec![Change::Add(validator(4, 2).into()), Change::EndEpoch]);
    let mut change = SystemTransaction::new(network.committee.genesis(), charter.motion_sequence, order);
    (0..3).for_each(|operator| change.approve(&operator_seed(operator)));
    let seeds = [
        Input::Certificate(network.deepest_certificate()),
        Input::Ticket(Ticket::Certified(best.clone())),
        Input::Ticket(Ticket::TimedOut(network.timeouts(3, &[(1, &[0]), (2, &[3])], best.clone()))),
        Input::Timeout(network.timeout(1, network.output(3, skips(2)), best)),
        Input::EpochEnd(epoch_end(&network).into()),
        Input::System(change),
    ];
    seeds.iter().map(encode).collect()
}

pub(crate) fn epoch_end(network: &Network) -> CertifiedCheckpoint {
    network.signed_by_all(network.last_checkpoint(
        Slot(9),
        TreeHead { size: 0, root: TreeHash::empty() },
        |_| {},
    ))
}
