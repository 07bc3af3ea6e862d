//! Splits the honest inputs at its own block in every slot, which demotion to last place does not stop.

use sheaf_shred::Route;
use sheaf_types::{Feature, Slot};

use super::kit::Kit;
use super::publication::Publication;

pub(super) fn publish(kit: &mut Kit, block: &Publication) {
    // It has a reason to be subtle only where it could be deferred.
    let is_subtle = kit.temperament(2) == 1 && kit.committee.parameters().has(Feature::DeferredLanes);
    if is_subtle { against_a_few(kit, block) } else { in_halves(kit, block) }
}

/// Half of the honest validators get its block, and the rest another version or none.
pub(super) fn in_halves(kit: &mut Kit, block: &Publication) {
    let plot = kit.plot(block.slot);
    let (favoured, others) = plot.halves(&block.audience);
    if !plot.tactic.is_multiple_of(4) {
        let rival = kit.rival(block);
        kit.post(&rival, &others);
    }
    kit.post(&block.parcels, &favoured);
}

/// A few get another version on time. The slot loses its fast path, and yet is not cut short and keeps nobody waiting.
fn against_a_few(kit: &mut Kit, block: &Publication) {
    let few = kit.plot(Slot::GENESIS).few(&kit.committee);
    let (victims, others): (Vec<_>, Vec<_>) = block.audience.iter().partition(|peer| few.contains(peer));
    let rival =
        kit.build_block(block.slot, block.parent).map(|(_, rival)| kit.parcels(&rival, Route::Direct));
    kit.post(&rival.unwrap_or_default(), &victims);
    kit.post(&block.parcels, &others);
}
