//! Each forgery is the fault that it claims to be, as a real assembler sees it.

use sheaf_shred::{Assembler, BlockError, Parcel, Progress, Route, Shredder};
use sheaf_types::{BlockIds, BlockRef, Parameters, Slot, ValidatorIndex};

use super::bad_coding::{Miscoded, miscode};
use super::bad_relay::corrupt;
use super::break_chain::{Flaw, forge};
use super::kit::Kit;
use super::publication::{Gatherer, Publication};
use crate::{Keyring, Signatures};

const SCHEMES: [BlockIds; 2] = [BlockIds::Chained, BlockIds::Double];
const ROUTES: [Route; 2] = [Route::Direct, Route::Relay];

fn kit(block_ids: BlockIds, me: u16) -> Kit {
    let parameters = Parameters { block_ids, ..Parameters::default() };
    let (keyring, me) =
        (Keyring::new(Signatures::StandIn, 0, &[1; 4], parameters).unwrap(), ValidatorIndex(me));
    Kit::new(keyring.committee().clone(), me, [(me, keyring.signer(me))], 0)
}

fn publication(kit: &mut Kit, route: Route, bytes: usize) -> Publication {
    let parent = BlockRef::genesis(kit.me, kit.committee.genesis());
    let mut shredder = Shredder::new(kit.committee.clone());
    let block =
        shredder.build_for(route, Slot(3), parent, 0, Default::default(), &[vec![7; bytes].into()]).unwrap();
    let signatures: Vec<_> =
        (0..).zip(block.roots()).map(|(part, root)| kit.sign(Slot(3), part, *root).unwrap()).collect();
    let (parcels, mut gatherer) = (block.dispatch(&signatures, &kit.committee), Gatherer::default());
    let gathered = parcels.iter().find_map(|parcel| gatherer.add(parcel.clone(), || kit.peers())).unwrap();
    assert!((gathered.parent, gathered.route, &gathered.parcels) == (parent, route, &parcels));
    gathered
}

fn assembler(kit: &Kit) -> Assembler {
    let tips: Vec<_> =
        kit.committee.validators().map(|lane| BlockRef::genesis(lane, kit.committee.genesis())).collect();
    Assembler::new(kit.committee.clone(), ValidatorIndex(3), &tips)
}

/// The parent of the block that these make, or why they kill its slot.
fn verdict(kit: &Kit, parcels: impl IntoIterator<Item = Parcel>) -> Option<Result<BlockRef, BlockError>> {
    let mut assembler = assembler(kit);
    let mut progress = parcels.into_iter().flat_map(|parcel| assembler.add(parcel.piece, Slot(0))).flatten();
    progress.find_map(|progress| match progress {
        Progress::Complete(block) => Some(Ok(block.header().parent)),
        Progress::Dead { cause, .. } => Some(Err(cause)),
        _ => None,
    })
}

#[test]
fn a_block_of_two_sets_is_gathered_whole_however_it_is_sent() {
    for (scheme, route) in SCHEMES.into_iter().flat_map(|scheme| ROUTES.map(|route| (scheme, route))) {
        let mut kit = kit(scheme, 0);
        assert_eq!(publication(&mut kit, route, 1 << 20).audience, kit.peers());
    }
}

#[test]
fn a_forged_chain_is_valid_but_for_its_flaw() {
    for (scheme, route) in SCHEMES.into_iter().flat_map(|scheme| ROUTES.map(|route| (scheme, route))) {
        let mut kit = kit(scheme, 0);
        let original = publication(&mut kit, route, 1);
        for flaw in Flaw::ALL.map(Some).into_iter().chain([None]) {
            let block = forge(&mut kit, &original, flaw).unwrap();
            let parcels = kit.parcels(&block, route);
            let verdict = verdict(&kit, parcels.into_iter().rev());
            let is_right = match flaw {
                None => verdict == Some(Ok(original.parent)),
                Some(Flaw::Link(_) | Flaw::Seal) => verdict == Some(Err(BlockError::BrokenLink)),
                Some(Flaw::Parent) => matches!(verdict, Some(Ok(parent)) if parent != original.parent),
                Some(Flaw::Scheme) => verdict.is_none(),
            };
            assert!(is_right, "{verdict:?} for {flaw:?}, {scheme:?}, {route:?}");
        }
    }
}

#[test]
fn a_miscoded_block_is_valid_as_data_and_dead_when_decoded() {
    for scheme in SCHEMES {
        let mut kit = kit(scheme, 0);
        let original = publication(&mut kit, Route::Direct, 1);
        for _ in 0..8 {
            let Miscoded { shreds, data, seal } = miscode(&mut kit, &original).unwrap();
            let sealed = |parcels: &[Parcel]| verdict(&kit, parcels.iter().chain(&seal).cloned());
            assert_eq!(sealed(&[data]), Some(Ok(original.parent)));
            assert_eq!(sealed(&shreds[..32]), Some(Ok(original.parent)));
            assert_eq!(sealed(&shreds[1..33]), Some(Err(BlockError::BadCoding)));
        }
    }
}

#[test]
fn whatever_a_relay_corrupts_is_rejected() {
    for (scheme, route) in SCHEMES.into_iter().flat_map(|scheme| ROUTES.map(|route| (scheme, route))) {
        let (original, mut relay) = (publication(&mut kit(scheme, 0), route, 100), kit(scheme, 1));
        let mut assembler = assembler(&relay);
        for parcel in original.parcels.iter().cycle().take(500) {
            assert!(assembler.add(corrupt(&mut relay, parcel.piece.clone()), Slot(0)).is_err());
        }
    }
}
