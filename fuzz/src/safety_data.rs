//! A guardian's record, as a damaged disk or a careless migration might leave it.

use sheaf_safety::{ConsensusState, SafetyData};
use sheaf_types::Digest;

/// The version, the checksum and the body's length.
const HEADER_BYTES: usize = 44;

pub fn run(bytes: &[u8]) -> bool {
    let _ = SafetyData::from_bytes(bytes);
    // With its checksum made good, or no damage would get any further.
    let Some(body) = bytes.get(HEADER_BYTES..) else { return false };
    let checksum = Digest::of_bytes("sheaf/safety-data", body).0;
    let mended = [&bytes[..4], &checksum, &(body.len() as u64).to_le_bytes(), body].concat();
    SafetyData::from_bytes(&mended).is_ok_and(|data| {
        assert_eq!(data.to_bytes(), mended, "one record has two encodings");
        ConsensusState::at_rest(&data).waypoint.is_some()
    })
}

pub fn seeds() -> Vec<Vec<u8>> {
    crate::guardian_requests::records()
}
