use sheaf_fixtures::later;
use sheaf_safety::{LoadError, Recovery, SafetyData};
use sheaf_types::{Digest, Epoch, Slot, encode};

use crate::harness::{Harness, first_input, later_input};

/// Written by version 1 after [`history`]. Never regenerate it: every later build must read it.
const VERSION_1: &[u8] = include_bytes!("version-1.bin");
/// The version, the checksum and the length.
const HEADER_BYTES: usize = 44;
const FIELDS: [&str; 7] = ["chain", "waypoint", "epoch", "recovery", "checkpoint", "floor", "slots"];
const FLOOR: usize = 5;
const SLOTS: usize = 6;

/// Leaves something in every field.
fn history() -> SafetyData {
    let mut h = Harness::new();
    h.propose(1, "ab").expect("a first block");
    h.sign(first_input(2, "a-cd")).expect("a first vote");
    h.time_out(h.ticket(2, 1, "a"), 1).expect("a first timeout");
    h.sign(later_input(3, later(1, "a"), h.ticket(3, 2, "a"))).expect("a vote after the timeout");
    h.attest(h.checkpoint(1, 5), 0).expect("a first checkpoint");
    SafetyData::recovered(Some(h.saved()), None, Recovery { epoch: Epoch(3), time_ms: 4 })
}

/// A record with changed fields, and a header to match.
fn resealed(bytes: &[u8], change: impl FnOnce(&mut Vec<Vec<u8>>)) -> Result<SafetyData, LoadError> {
    let (mut rest, mut fields) = (&bytes[HEADER_BYTES..], Vec::new());
    while let Some((length, after)) = rest.split_first_chunk() {
        let (field, after) = after.split_at(u64::from_le_bytes(*length) as usize);
        fields.push(field.to_vec());
        rest = after;
    }
    change(&mut fields);
    let counted = |bytes: &Vec<u8>| [&(bytes.len() as u64).to_le_bytes()[..], bytes].concat();
    let body = fields.iter().flat_map(counted).collect::<Vec<u8>>();
    SafetyData::from_bytes(
        &[&bytes[..4], &Digest::of_bytes("sheaf/safety-data", &body).0, &counted(&body)].concat(),
    )
}

#[test]
fn version_1_is_still_read_and_written_byte_for_byte() {
    let saved = history();
    assert_eq!(saved.to_bytes(), VERSION_1);
    assert_eq!(SafetyData::from_bytes(VERSION_1), Ok(saved));
}

#[test]
fn every_truncation_is_refused() {
    for length in 0..VERSION_1.len() {
        assert_eq!(SafetyData::from_bytes(&VERSION_1[..length]), Err(LoadError::Truncated), "{length} bytes");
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

#[test]
fn a_missing_field_is_refused_by_name_and_never_read_as_zero() {
    for (index, name) in FIELDS.into_iter().enumerate() {
        assert_eq!(resealed(VERSION_1, |fields| fields.truncate(index)), Err(LoadError::MissingField(name)));
        assert_eq!(resealed(VERSION_1, |fields| fields[index].clear()), Err(LoadError::MissingField(name)));
        assert!(resealed(VERSION_1, |fields| drop(fields.remove(index))).is_err(), "{name}");
    }
}

#[test]
fn a_good_checksum_does_not_excuse_a_record_that_cannot_be() {
    let changes: [fn(&mut Vec<Vec<u8>>); 6] = [
        |fields| fields.push(vec![0]),
        |fields| fields[0] = vec![0],
        |fields| fields[1] = vec![0],
        |fields| fields[FLOOR] = encode(&Slot(1)),
        // The last record's `preferred_view`: zero, and left out.
        |fields| fields[SLOTS].iter_mut().rev().take(4).for_each(|byte| *byte = 0),
        |fields| fields[SLOTS] = fields[SLOTS][..fields[SLOTS].len() - 4].to_vec(),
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
        let moved = resealed(&h.saved().to_bytes(), |fields| fields[SLOTS][1] = 2);
        assert_eq!(moved, Err(LoadError::Malformed("the record for slot 2 is out of place".into())));
    }
}
