use std::sync::Arc;

use bytes::Bytes;
use sheaf_ledger::Proposal;
use sheaf_node_core::{Effect, Envelope, Machine, ProposerInput, Restorable, Write, WriterInput};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{Slot, ValidatorIndex};

use crate::rig::{OBSERVER, Rig, at, batch, settings};
use crate::summary;

/// Has a block of up to 4 MiB built and stored.
fn propose(rig: &mut Rig, slot: u64) -> Arc<ValidatedBlock> {
    let proposal =
        Proposal { slot: Slot(slot), parent: rig.network.committee.opening_tips()[0], max_bytes: 4 << 20 };
    let effects = rig.machines.proposer.handle(ProposerInput::Propose(proposal), at(slot));
    let Effect::Tell(Envelope::Writer(WriterInput::Queue { writes, .. })) = &effects[0] else {
        panic!("no write")
    };
    let [Write::Block(block)] = &writes[..] else { panic!("no block") };
    rig.disk.database.commit(writes).expect("the power is on");
    block.clone()
}

#[test]
fn blocks_are_empty_while_the_upload_window_is_full() {
    let mut rig = Rig::among_four(0, settings());
    rig.submit(vec![Bytes::from(vec![1; 1 << 20]); 12]);
    let blocks = [1, 2, 3].map(|slot| propose(&mut rig, slot));
    assert_eq!(blocks.each_ref().map(|block| block.body().transactions().len()), [4, 2, 0]);
    rig.machines.proposer.handle(ProposerInput::Requeue(vec![blocks[0].header().block]), at(0));
    assert_eq!([4, 5].map(|slot| propose(&mut rig, slot).body().transactions().len()), [4, 0]);
}

#[test]
fn the_transactions_of_lost_blocks_go_first_again_and_keep_their_order() {
    let mut rig = Rig::among_four(0, settings());
    let lost = [(1, "a b"), (2, "c")].map(|(slot, words)| {
        rig.submit(batch(words));
        propose(&mut rig, slot).header().block
    });
    rig.submit(batch("d"));
    let effects = rig.machines.proposer.handle(ProposerInput::Requeue(lost.into()), at(0));
    assert_eq!(summary::of(&effects), ["report", "replica TransactionsWaiting"]);
    assert_eq!(rig.machines.mempool.drain(), batch("a b c d"));
    assert_eq!(rig.machines.mempool.used_bytes(), 0);
}

#[test]
fn forwarded_transactions_keep_their_room_and_an_empty_mempool_sends_nothing() {
    let mut rig = Rig::among_four(OBSERVER, settings());
    rig.submit(batch("a b"));
    let mut forward =
        || summary::of(&rig.machines.proposer.handle(ProposerInput::Forward(ValidatorIndex(1)), at(0)));
    assert_eq!([forward().join(", "), forward().join(", ")], ["report, send Forward", ""]);
    assert!(rig.machines.mempool.drain().is_empty() && rig.machines.mempool.used_bytes() > 0);
}
