use sheaf_fixtures::{Network, later};
use sheaf_safety::{LoadError, Refusal, SafetyData};
use sheaf_types::{Digest, Epoch};

use crate::harness::{Harness, first_input, guardian, later_input};

/// Written by version 1 after [`history`]. Never regenerate it: every later build must read it.
const VERSION_1: &[u8] = include_bytes!("version-1.bin");
/// The version, then the checksum.
const HEADER_BYTES: usize = 36;

fn history() -> Harness {
    let mut h = Harness::new();
    h.propose(1, "ab").expect("a first block");
    h.sign(first_input(2, "a-cd")).expect("a first vote");
    h.time_out(h.ticket(2, 1, "a"), 1).expect("a first timeout");
    h.sign(later_input(3, later(1, "a"), h.ticket(3, 2, "a"))).expect("a vote after the timeout");
    h
}

/// A record with a changed body, and a checksum to match.
fn resealed(bytes: &[u8], change: impl FnOnce(&mut Vec<u8>)) -> Result<SafetyData, LoadError> {
    let mut body = bytes[HEADER_BYTES..].to_vec();
    change(&mut body);
    SafetyData::from_bytes(&[&bytes[..4], &Digest::of_bytes("sheaf/safety-data", &body).0, &body].concat())
}

#[test]
fn version_1_is_still_read_and_written_byte_for_byte() {
    let saved = history().saved();
    assert_eq!(saved.to_bytes(), VERSION_1);
    assert_eq!(SafetyData::from_bytes(VERSION_1), Ok(saved));
}

#[test]
fn every_truncation_is_refused() {
    for length in 0..VERSION_1.len() {
        let cause = if length < HEADER_BYTES { LoadError::Truncated } else { LoadError::Checksum };
        assert_eq!(SafetyData::from_bytes(&VERSION_1[..length]), Err(cause), "{length} bytes");
    }
}

#[test]
fn a_flipped_bit_in_any_byte_is_refused() {
    for offset in 4..VERSION_1.len() {
        let mut bytes = VERSION_1.to_vec();
        bytes[offset] ^= 1 << (offset % 8);
        assert_eq!(SafetyData::from_bytes(&bytes), Err(LoadError::Checksum), "byte {offset}");
    }
}

#[test]
fn another_version_is_refused_by_number() {
    for version in [0, 2, u32::MAX] {
        let bytes = [&version.to_le_bytes(), &VERSION_1[4..]].concat();
        assert_eq!(SafetyData::from_bytes(&bytes), Err(LoadError::UnknownVersion(version)));
    }
}

/// Offsets in the body, which is the chain, the epoch, the floor and then the records.
const EPOCH: usize = 34;
const FLOOR: usize = EPOCH + 8;
const FIRST_RECORDS_SLOT: usize = FLOOR + 9;

#[test]
fn a_good_checksum_does_not_excuse_a_missing_field_or_a_record_that_cannot_be() {
    let changes: [fn(&mut Vec<u8>); 5] = [
        |body| body.truncate(body.len() - 4),
        |body| body.push(0),
        |body| body[FLOOR] = 1,
        |body| drop(body.splice(..EPOCH, [0])),
        // The last record's `preferred_view`.
        |body| body.iter_mut().rev().take(4).for_each(|byte| *byte = 0),
    ];
    assert!(resealed(VERSION_1, |_| {}).is_ok());
    for (case, change) in changes.into_iter().enumerate() {
        assert!(matches!(resealed(VERSION_1, change), Err(LoadError::Malformed(_))), "case {case}");
    }
}

#[test]
fn a_vote_or_timeout_filed_under_another_slot_is_refused() {
    let (mut voted, mut timed_out) = (Harness::new(), Harness::new());
    voted.sign(first_input(1, "abcd")).unwrap();
    timed_out.time_out(timed_out.ticket(2, 1, "a"), 1).unwrap();
    for h in [voted, timed_out] {
        let moved = resealed(&h.saved().to_bytes(), |body| body[FIRST_RECORDS_SLOT] = 2);
        assert_eq!(moved, Err(LoadError::Malformed("the record for slot 2 is out of place".into())));
    }
}

#[test]
fn a_record_from_another_chain_is_refused() {
    let (recorded, other) = (Network::fast().committee.genesis(), Network::basic());
    let refusal = Refusal::WrongChain { recorded, given: other.committee.genesis() };
    assert_eq!(guardian(&other, history().saved()).err(), Some(refusal));
}

#[test]
fn a_record_from_another_epoch_is_refused() {
    let data = resealed(VERSION_1, |body| body[EPOCH] = 3).unwrap();
    let refusal = Refusal::WrongEpoch { current: Epoch(3), asked: Epoch(0) };
    assert_eq!(guardian(&Network::fast(), data).err(), Some(refusal));
}
