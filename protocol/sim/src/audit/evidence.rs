//! Evidence convinces a third party, and only ever of a faulty validator's guilt.

use sheaf_types::{Committee, Evidence, ValidatorIndex};

use crate::Violation;
use crate::world::Cast;

pub(super) fn check(
    accuser: ValidatorIndex,
    evidence: &Evidence,
    cast: &Cast,
    committee: &Committee,
) -> Result<(), Violation> {
    let (validator, slot, kind) = (evidence.validator(), evidence.slot(), evidence.kind());
    evidence.verify(committee).map_err(|cause| Violation::BadEvidence { accuser, slot, kind, cause })?;
    cast.is_faulty(validator).then_some(()).ok_or(Violation::HonestAccused { validator, slot, kind })
}
