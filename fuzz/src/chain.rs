//! What a chain with heights of its own takes from others: its state in a snapshot, and the log's entries, from which it
//! reads gas limits and evidence.

use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use sheaf_comet::{
    Accusation, Answer, Cadence, Chain, CometGenesis, Epochs, Lane, Member, Params, Queued, SlotFacts,
    Suspect,
};
use sheaf_types::{
    Digest, Ed25519Key, Epoch, Evidence, ProposalSignature, SignedRoot, Slot, TxId, ValidatorIndex, decode,
    encode,
};

const KEY: Ed25519Key = Ed25519Key([1; 32]);
/// This transaction has the Cosmos SDK's form, and asks for 60 gas.
const TRANSFER: &[u8] = &[0x0a, 1, b'a', 0x12, 4, 0x12, 2, 0x10, 60];

/// A snapshot's state, and the entries of some slots.
type Input = (Bytes, Vec<Vec<Bytes>>);

/// Takes all evidence for sound, so that it gets further.
struct Credulous;

impl Epochs for Credulous {
    type Error = Infallible;

    fn suspect(&self, _: &Accusation) -> Result<Option<Suspect>, Infallible> {
        Ok(Some(Suspect { key: KEY, epoch_ended: None }))
    }

    fn verify(&self, _: &Accusation) -> Result<bool, Infallible> {
        Ok(true)
    }
}

pub fn run(bytes: &[u8]) -> bool {
    let Ok((state, slots)) = decode::<Input>(bytes) else { return false };
    // A state is only hashed until a checkpoint has vouched for it, so the slots run on a chain that is sound.
    let restored = Chain::from_bytes(&state).map(|chain| chain.certified_hash());
    let chain = after(slots);
    let again = Chain::from_bytes(&chain.to_bytes()).expect("a chain reads its own state");
    assert_eq!(again.certified_hash(), chain.certified_hash());
    restored.is_some()
}

fn after(slots: Vec<Vec<Bytes>>) -> Chain {
    let genesis = CometGenesis {
        chain_id: "fuzz".into(),
        time: Duration::ZERO,
        initial_height: 1,
        params: Params { max_gas: 100, ..Params::default() },
        validators: vec![(Member { key: KEY, power: 10 }, String::new())],
        app_hash: Bytes::new(),
        app_state: Bytes::new(),
    };
    let mut chain = Chain::found(&genesis, &Default::default()).expect("it has a validator");
    let mut indexes = 0..;
    for (slot, entries) in (1..).zip(slots) {
        let facts = SlotFacts {
            slot: Slot(slot),
            epoch: Epoch((slot - 1) / 8),
            time_ms: 500 * slot,
            ends_epoch: slot % 8 == 0,
            cadence: Cadence::default(),
            lanes: &[Lane { name: "v0", key: Some(KEY), stake: 10, blocks_delivered: 1 + (slot - 1) % 8 }],
            unseated: &[],
            first_ranked: Some(KEY),
        };
        let queued = |(bytes, index): (Bytes, u64)| (0, Queued { index, id: TxId::of(&bytes), bytes });
        let Ok(cut) =
            chain.gather(&facts, entries.into_iter().zip(&mut indexes).map(queued).collect(), &Credulous);
        if cut.block.is_some() {
            let answer = Answer {
                app_hash: Bytes::new(),
                results_hash: [0; 32],
                validator_updates: &[],
                params: None,
            };
            chain.conclude(answer).expect("the answer changes nothing");
        }
    }
    chain
}

pub fn seeds() -> Vec<Vec<u8>> {
    let versions =
        [2, 3].map(|byte| SignedRoot { root: Digest([byte; 32]), signature: ProposalSignature([byte; 64]) });
    let evidence = Evidence::Block { validator: ValidatorIndex(0), slot: Slot(2), part: 0, versions };
    let accusation = Accusation { epoch: Epoch(0), evidence, salt: 0 }.to_bytes();
    let slots = vec![vec![], vec![Bytes::from(TRANSFER); 5], vec![accusation, "a=1".into()], vec![], vec![]];
    vec![encode::<Input>(&(after(slots.clone()).to_bytes().into(), slots))]
}
