//! Signs blocks of several sets that do not form a chain, alone or beside a version that does.

use sheaf_shred::{Block, Route, Seal, SetHeader};
use sheaf_types::{BlockRef, Digest};

use super::kit::Kit;
use super::publication::{DATA_SHREDS, Publication};

const SETS: usize = 4;
const WRONG_ROOT: Digest = Digest([0xee; 32]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    /// Whatever should name this set's root names another: the next set, or the seal.
    Link(usize),
    /// The block is declared to end a set too soon: by the seal or, where there is none, by a set's flag.
    Seal,
    Parent,
    /// Its pieces are those of the other id scheme.
    Scheme,
}

impl Flaw {
    pub const ALL: [Self; 7] =
        [Self::Link(0), Self::Link(1), Self::Link(2), Self::Link(3), Self::Seal, Self::Parent, Self::Scheme];
}

pub(super) fn publish(kit: &mut Kit, block: &Publication) {
    let plot = kit.plot(block.slot);
    let (favoured, others) = plot.split(&block.audience);
    let flaw = Flaw::ALL[kit.rng.usize(..Flaw::ALL.len())];
    // Relaying four sets costs four times what its own block would, so it does that only now and then.
    let route = if kit.rng.u8(..4) == 0 { block.route } else { Route::Direct };
    let mut broken =
        forge(kit, block, Some(flaw)).map(|forged| kit.parcels(&forged, route)).unwrap_or_default();
    if kit.rng.bool() {
        kit.rng.shuffle(&mut broken);
    }
    match plot.tactic % 4 {
        0 => kit.post(&broken, &block.audience),
        1 => {
            let sound = forge(kit, block, None).map(|sound| kit.parcels(&sound, route));
            kit.post(&sound.unwrap_or_default(), &favoured);
            kit.post(&broken, &others);
        }
        // The favoured complete the block before they see the fault, and the others see the fault first.
        _ => {
            let pause = kit.committee.parameters().delta / 2;
            kit.post(&block.parcels, &favoured);
            kit.post_late(&broken, &favoured, pause);
            kit.post(&broken, &others);
            kit.post_late(&block.parcels, &others, pause);
        }
    }
}

/// A block of [`SETS`] sets in place of `original`, which is valid but for `flaw`.
pub(super) fn forge(kit: &mut Kit, original: &Publication, flaw: Option<Flaw>) -> Option<Block> {
    let parent_id = if flaw == Some(Flaw::Parent) { WRONG_ROOT } else { original.parent.id };
    let (_, model) = kit.build_block(original.slot, BlockRef { id: parent_id, ..original.parent })?;
    let whole = model.sets.first()?;
    let is_chained = model.seal.is_none() != (flaw == Some(Flaw::Scheme));
    // Nothing names the last root of a chain, so there the last link is the one before it.
    let wrong = |number| match flaw {
        Some(Flaw::Link(at)) => number == if is_chained { at.min(SETS - 2) } else { at },
        _ => false,
    };
    let (mut rest, mut sets, mut roots) = (whole.data.clone(), Vec::new(), Vec::new());
    for number in 0..SETS {
        let data = rest.split_to(if number + 1 < SETS { 2 * DATA_SHREDS } else { rest.len() });
        let header = SetHeader {
            fec_set_index: (number * DATA_SHREDS) as u32,
            shred_size: (data.len() / DATA_SHREDS) as u32,
            is_last: number + 1 == SETS || (number + 2 == SETS && is_chained && flaw == Some(Flaw::Seal)),
            chained_root: is_chained.then(|| roots.last().copied().unwrap_or(parent_id)),
            ..whole.header
        };
        let set = kit.shredder.encode(header, data).ok()?;
        roots.push(if wrong(number) { WRONG_ROOT } else { set.root()? });
        sets.push(set);
    }
    roots.truncate(SETS - usize::from(flaw == Some(Flaw::Seal)));
    Some(Block { sets, seal: (!is_chained).then(|| Seal::new(&whole.header, parent_id, &roots)) })
}
