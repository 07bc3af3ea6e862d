//! Evidence convinces a third party, and only ever of a faulty validator's guilt.

use sheaf_types::{Committee, Evidence};

use crate::world::Cast;
use crate::{Host, Violation};

pub(super) fn check(
    accuser: Host,
    evidence: &Evidence,
    cast: &Cast,
    committee: &Committee,
) -> Result<(), Violation> {
    let (validator, slot, kind) =
        (Host::at(evidence.validator(), committee), evidence.slot(), evidence.kind());
    evidence.verify(committee).map_err(|cause| Violation::BadEvidence { accuser, slot, kind, cause })?;
    cast.is_faulty(validator).then_some(()).ok_or(Violation::HonestAccused { validator, slot, kind })
}
