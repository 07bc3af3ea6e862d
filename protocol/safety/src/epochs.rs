//! Which epoch-change proofs a guardian follows.

use sheaf_types::{Committee, Epoch, EpochProof, EpochProofError, Genesis, Parameters, Scheme, Waypoint};

use crate::{Refusal, SafetyData};

/// Returns the committee at the end of `proof`, which must be that of the record's epoch or of a later one.
pub(crate) fn verify_proof(
    proof: &EpochProof,
    data: &SafetyData,
    scheme: &dyn Scheme,
) -> Result<Committee, Refusal> {
    Refusal::unless_within(proof.checkpoints.len(), EpochProof::MAX_LINKS, "links")?;
    let (given, reaches) = match proof.checkpoints.last() {
        Some(last) => (last.checkpoint.genesis, last.checkpoint.epoch + 1),
        None => (proof.genesis.as_ref().ok_or(EpochProofError::Empty)?.hash(), Epoch(0)),
    };
    if let Some(recorded) = data.chain.filter(|recorded| *recorded != given) {
        return Err(Refusal::WrongChain { recorded, given });
    }
    if reaches < data.epoch {
        return Err(Refusal::StaleProof { current: data.epoch, reaches });
    }
    let waypoint = data.waypoint.map_or_else(|| first_waypoint(proof.genesis.as_ref()), Ok)?;
    let committee = proof.verify(waypoint, scheme)?;
    // A feature may change what a checkpoint means, so an epoch that is only passed through counts too.
    let founding = proof.genesis.iter().map(|genesis| (Epoch(0), &genesis.parameters));
    let handovers = proof.checkpoints.iter().filter_map(|link| link.checkpoint.handover.as_ref());
    let later = handovers.map(|handover| (handover.next.epoch, &handover.next.charter.parameters));
    founding.chain(later).filter(|(epoch, _)| *epoch >= data.epoch).try_for_each(check_features)?;
    Ok(committee)
}

/// A checkpoint is never taken on trust: it could name the real genesis, and any validators at all.
fn first_waypoint(genesis: Option<&Genesis>) -> Result<Waypoint, Refusal> {
    let genesis = genesis.ok_or(Refusal::NeedsGenesis)?;
    genesis.validate().map_err(|error| Refusal::InvalidGenesis(error.to_string()))?;
    Ok(genesis.waypoint())
}

fn check_features((epoch, parameters): (Epoch, &Parameters)) -> Result<(), Refusal> {
    match parameters.unknown_feature() {
        Some(feature) => Err(Refusal::UnknownFeature { epoch, feature: feature.into() }),
        None => Ok(()),
    }
}
