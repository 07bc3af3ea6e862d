//! A snapshot's body, checked against a checkpoint that vouches for whatever it says that it carries.

use std::io::{self, Read, Write};
use std::sync::LazyLock;

use sheaf_fixtures::Network;
use sheaf_ledger::{AppError, Carry, Reputation, Snapshots, WindowSlot};
use sheaf_storage::snapshot::{read_record, verify, write_record};
use sheaf_types::{Accumulator, AppHash, Checkpoint, Digest, Slot, TreeHead, TxId};

const STATE: &[u8] = b"state";
const WINDOW_START: u64 = 3;

/// The first record of a snapshot that has no probations.
type Preamble = (u64, Vec<WindowSlot>, Vec<u64>, Reputation, Accumulator);

static IDS: LazyLock<Vec<TxId>> = LazyLock::new(|| (0..9).map(|number| TxId::of(&[number])).collect());
static END: LazyLock<Checkpoint> = LazyLock::new(|| {
    let tree = TreeHead { size: IDS.len() as u64, root: accumulate(&IDS).root() };
    Checkpoint { app_hash: AppHash(STATE.into()), ..Network::fast().last_checkpoint(Slot(9), tree, |_| {}) }
});

/// Its state is its own hash.
struct Plain;

impl Snapshots for Plain {
    fn export(&self, _: u64, _: &mut dyn Write) -> Result<bool, AppError> {
        Ok(false)
    }

    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        state.read_to_end(&mut bytes).map(|_| bytes)
    }

    fn import(&self, _: u64, _: u64, _: &mut dyn Read) -> Result<(), AppError> {
        Err("it is only ever checked".into())
    }

    fn rewind(&self, _: u64, _: u64) -> Result<(), AppError> {
        Err("it is only ever checked".into())
    }
}

pub fn run(mut bytes: &[u8]) -> bool {
    let mut end = END.clone();
    let claimed = read_record::<Preamble>(&mut bytes.get(4..).unwrap_or_default());
    if let Some(((start, slots, lane_times, reputation, _), handover)) =
        claimed.ok().zip(end.handover.as_mut())
    {
        handover.dedup_window = Digest::of("sheaf/dedup-window", &(start, slots));
        handover.lane_times = Digest::of("sheaf/lane-times", &lane_times);
        handover.reputation = Digest::of("sheaf/reputation", &reputation);
    }
    verify(&end, &Plain, &mut bytes).is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (before, window) = IDS.split_at(WINDOW_START as usize);
    let window_slots = vec![WindowSlot { slot: Slot(8), time_ms: 7, log_size: IDS.len() as u64 }];
    let carry =
        Carry { window_start: WINDOW_START, window_slots, lane_times_ms: vec![7; 4], ..Carry::default() };
    let mut body = 1_u32.to_le_bytes().to_vec();
    write_record(&mut body, &(carry, accumulate(before))).expect("memory is writable");
    body.extend(window.iter().flat_map(|id| id.0).chain(STATE.iter().copied()));
    vec![body]
}

fn accumulate(ids: &[TxId]) -> Accumulator {
    let mut tree = Accumulator::default();
    ids.iter().for_each(|id| tree.push(id, |_, _| {}));
    tree
}
