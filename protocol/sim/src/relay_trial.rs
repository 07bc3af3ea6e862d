//! Measures `relay` dissemination alone, at sizes where simulating whole nodes would take too long.

use bytes::Bytes;
use fastrand::Rng;
use sheaf_shred::{
    Assembler, BlockError, Parcel, Progress, RelayTree, Route, SetHeader, Shredder, ValidatedBlock,
};
use sheaf_types::{
    BlockRef, Committee, GenesisError, Observations, Parameters, Signers, Slot, Stake, ValidatorIndex,
    encoded_size,
};

use crate::{Keyring, Signatures};

const TRANSACTION_BYTES: usize = 512;
const SHREDS_IN_A_SET: u8 = 64;

/// Sends blocks down their trees while some validators stay silent, with no repair and no resend.
///
/// For every block it follows each shred through the real [`RelayTree`]s, and counts what each validator
/// gets. The first `assembled` are also really shredded, signed, relayed and assembled at every validator
/// that is not silent, and the two methods must agree on who has the block.
#[derive(Clone, Debug)]
pub struct RelayTrial {
    pub seed: u64,
    pub stakes: Vec<Stake>,
    pub parameters: Parameters,
    /// The transaction bytes in each block.
    pub block_bytes: usize,
    /// Drawn afresh for each block: validators in a random order, each that still fits within this share.
    pub silent_percent: u8,
    pub blocks: u64,
    pub assembled: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RelayFigures {
    /// The most that the proposer of an assembled block sent, encoded, for each byte of transactions.
    pub upload_multiple: f64,
    /// How many blocks reached every validator that was not silent.
    pub reached_all: u64,
    /// The mean share of the stake that was silent, from 0 to 1.
    pub silent_share: f64,
}

#[derive(Debug, thiserror::Error)]
pub enum RelayTrialError {
    #[error("every stake must be above zero, and some validator must not be silent")]
    Stakes,
    #[error("counting and assembling disagree on who has the block of slot {0}")]
    Disagreement(Slot),
    #[error("the block is invalid: {0}")]
    Block(#[from] BlockError),
    #[error(transparent)]
    Genesis(#[from] GenesisError),
}

impl RelayTrial {
    /// Blocks of 1 MiB, with 30% of the stake silent.
    pub fn new(stakes: Vec<Stake>, blocks: u64, assembled: u64) -> Self {
        let parameters = Parameters::default();
        Self { seed: 0, stakes, parameters, block_bytes: 1 << 20, silent_percent: 30, blocks, assembled }
    }

    pub fn run(&self) -> Result<RelayFigures, RelayTrialError> {
        if self.stakes.is_empty() || self.stakes.contains(&0) {
            return Err(RelayTrialError::Stakes);
        }
        let keyring = Keyring::new(Signatures::StandIn, self.seed, &self.stakes, self.parameters.clone())?;
        let (committee, mut rng) = (keyring.committee(), Rng::with_seed(self.seed).fork());
        let payload: Bytes = (0..self.block_bytes).map(|_| rng.u8(..)).collect();
        let transactions: Vec<_> =
            payload.chunks(TRANSACTION_BYTES).map(|each| payload.slice_ref(each)).collect();
        let mut shredder = Shredder::new(committee.clone());
        let mut build = |slot, proposer| {
            let parent = BlockRef::genesis(proposer, committee.genesis());
            shredder.build_for(Route::Relay, slot, parent, 0, Observations::default(), &transactions)
        };
        let model = build(Slot(1), ValidatorIndex(0))?;

        let mut figures = RelayFigures::default();
        for slot in (1..=self.blocks).map(Slot) {
            let live = self.draw_live(committee, &mut rng);
            let proposer = *rng.choice(&live).ok_or(RelayTrialError::Stakes)?;
            let live_stake: Stake = live.iter().map(|validator| committee.stake(*validator)).sum();
            figures.silent_share +=
                (1.0 - live_stake as f64 / committee.total_stake() as f64) / self.blocks as f64;

            let receivers: Signers = live.into_iter().filter(|validator| *validator != proposer).collect();
            let sets = model.block().sets.iter().map(|set| SetHeader { slot, proposer, ..set.header });
            let served = count(sets, &receivers, committee);
            figures.reached_all += u64::from(served.len() == receivers.iter().count());
            if slot.0 <= self.assembled {
                let block = build(slot, proposer)?;
                let parcels = dispatch(&block, &keyring);
                let sent: usize = parcels.iter().map(|each| each.to.len() * encoded_size(&each.piece)).sum();
                figures.upload_multiple = figures.upload_multiple.max(sent as f64 / self.block_bytes as f64);
                if assemble(block.header().block, parcels, &receivers, committee) != served {
                    return Err(RelayTrialError::Disagreement(slot));
                }
            }
        }
        Ok(figures)
    }

    fn draw_live(&self, committee: &Committee, rng: &mut Rng) -> Vec<ValidatorIndex> {
        let mut live: Vec<_> = committee.validators().collect();
        rng.shuffle(&mut live);
        let mut room = u128::from(committee.total_stake()) * u128::from(self.silent_percent) / 100;
        live.retain(|validator| {
            let left = room.checked_sub(committee.stake(*validator).into());
            room = left.unwrap_or(room);
            left.is_none()
        });
        live
    }
}

/// Those of `receivers` that get half the shreds of every set, when nobody else forwards any.
fn count(
    sets: impl Iterator<Item = SetHeader>,
    receivers: &Signers,
    committee: &Committee,
) -> Vec<ValidatorIndex> {
    let mut served: Vec<_> = receivers.iter().collect();
    for set in sets {
        let (tree, mut held) = (RelayTree::new(&set, committee), vec![0; committee.size()]);
        for position in 0..SHREDS_IN_A_SET {
            let mut next = tree.children(set.proposer, position, committee);
            while let Some(validator) = next.pop() {
                if receivers.contains(validator) {
                    held[validator.as_usize()] += 1;
                    next.extend(tree.children(validator, position, committee));
                }
            }
        }
        served.retain(|validator| held[validator.as_usize()] >= SHREDS_IN_A_SET / 2);
    }
    served
}

fn dispatch(block: &ValidatedBlock, keyring: &Keyring) -> Vec<Parcel> {
    let (BlockRef { slot, lane, .. }, committee) = (block.header().block, keyring.committee());
    let signer = keyring.signer(lane);
    let sign = |(part, root): (u32, &_)| signer.sign_proposal(&committee.proposal_message(slot, part, *root));
    block.dispatch(&(0..).zip(block.roots()).map(sign).collect::<Vec<_>>(), committee)
}

/// Those of `receivers` whose assemblers complete `block`. The last shreds go first, so that they decode.
fn assemble(
    block: BlockRef,
    mut parcels: Vec<Parcel>,
    receivers: &Signers,
    committee: &Committee,
) -> Vec<ValidatorIndex> {
    let tips: Vec<_> = committee.opening_tips();
    let mut assemblers: Vec<_> =
        committee.validators().map(|me| Assembler::new(committee.clone(), me, &tips)).collect();
    let mut served = Vec::new();
    while let Some(Parcel { to, piece }) = parcels.pop() {
        for validator in to.into_iter().filter(|validator| receivers.contains(*validator)) {
            for progress in
                assemblers[validator.as_usize()].add(piece.clone(), block.slot).into_iter().flatten()
            {
                match progress {
                    Progress::Relay(parcel) => parcels.push(parcel),
                    Progress::Complete(whole) if whole.header().block == block => served.push(validator),
                    _ => {}
                }
            }
        }
    }
    served.sort_unstable();
    served
}
