use sheaf_fixtures::{operator_seed, validator};
use sheaf_types::{Change, Digest, Order, SystemTransaction};

fn motion() -> SystemTransaction {
    SystemTransaction::new(Digest([1; 32]), 3, Order::Motion(vec![Change::Remove { name: "v2".into() }]))
}

#[test]
fn an_approval_covers_the_chain_the_sequence_and_the_order() {
    let mut signed = motion();
    signed.approve(&operator_seed(0));
    let approval = &signed.approvals[0];
    let approves =
        |other: SystemTransaction| approval.operator_key.has_signed(&other.message(), &approval.signature);
    assert_eq!(approval.operator_key, validator(0, 1).operator_key);
    assert!(approves(motion()));
    assert!(!approves(SystemTransaction { genesis: Digest([2; 32]), ..motion() }));
    assert!(!approves(SystemTransaction { sequence: 4, ..motion() }));
    assert!(!approves(SystemTransaction { order: Order::Motion(vec![Change::EndEpoch]), ..motion() }));
}

#[test]
fn an_operator_who_signs_twice_is_listed_once() {
    let mut signed = motion();
    for operator in [0, 1, 0] {
        signed.approve(&operator_seed(operator));
    }
    let keys = signed.approvals.iter().map(|approval| approval.operator_key);
    assert!(keys.eq([1, 0].map(|operator| validator(operator, 1).operator_key)));
}

#[test]
fn a_later_version_is_kept_from_the_application_and_not_read() {
    let mut bytes = motion().to_bytes();
    assert_eq!(SystemTransaction::from_bytes(&bytes).unwrap(), motion());
    assert!((0..bytes.len()).all(|length| SystemTransaction::from_bytes(&bytes[..length]).is_err()));
    bytes[SystemTransaction::PREFIX.len() - 1] += 1;
    assert!(SystemTransaction::is_one(&bytes) && SystemTransaction::from_bytes(&bytes).is_err());
    assert!(!SystemTransaction::is_one(&bytes[1..]));
}
