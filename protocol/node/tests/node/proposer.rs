use std::sync::Arc;

use bytes::Bytes;
use sheaf_consensus::Audience;
use sheaf_ledger::Proposal;
use sheaf_node_core::{
    CheckerInput, Effect, Envelope, Machine, NetworkCommand, ProposerInput, Restorable, RouterInput, Write,
    WriterInput,
};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{Slot, TxId, ValidatorIndex};

use crate::rig::{OBSERVER, Rig, at, batch, key, settings};
use crate::summary;

/// Has a block of up to 4 MiB built and stored.
pub fn propose(rig: &mut Rig, slot: u64, parent: Option<&ValidatedBlock>) -> Arc<ValidatedBlock> {
    let parent = parent.map_or(rig.network.committee.opening_tips()[0], |parent| parent.header().block);
    let proposal =
        Proposal { observations: Default::default(), slot: Slot(slot), parent, max_bytes: 4 << 20 };
    let effects = rig.machines.proposer.handle(ProposerInput::Propose(proposal), rig.now);
    let Effect::Tell(Envelope::Writer(WriterInput::Queue { writes, .. })) = &effects[0] else {
        panic!("no write")
    };
    let [Write::Block(block)] = &writes[..] else { panic!("no block") };
    rig.disk.database.commit(writes).expect("the power is on");
    block.clone()
}

/// Returns the validator that is sent a batch.
fn forward(rig: &mut Rig, candidates: [u16; 2]) -> Option<u16> {
    let input = ProposerInput::Forward(candidates.map(ValidatorIndex).into());
    rig.machines.proposer.handle(input, at(0)).into_iter().find_map(|effect| match effect {
        Effect::Network(NetworkCommand::Send { to: Audience::Peer(peer), .. }) => Some(peer.0),
        _ => None,
    })
}

#[test]
fn blocks_are_empty_while_the_upload_window_is_full() {
    let mut rig = Rig::among_four(0, settings());
    rig.submit((0..12).map(|number| Bytes::from(vec![number; 1 << 20])).collect());
    let mut parent = None;
    let sizes = [1, 2, 3].map(|slot| {
        let block = propose(&mut rig, slot, parent.as_deref());
        parent.insert(block).body().transactions().len()
    });
    assert_eq!(sizes, [4, 2, 0]);
}

#[test]
fn the_transactions_of_lost_blocks_go_first_again_and_keep_their_order() {
    let mut rig = Rig::among_four(0, settings());
    rig.submit(batch("a b"));
    let first = propose(&mut rig, 1, None);
    rig.submit(batch("c"));
    let lost = [first.header().block, propose(&mut rig, 2, Some(&first)).header().block];
    let effects = rig.machines.proposer.handle(ProposerInput::Requeue(lost.into()), at(0));
    assert_eq!(summary::of(&effects), ["report", "replica TransactionsWaiting"]);
    rig.submit(batch("d"));
    assert!(propose(&mut rig, 3, None).body().transactions().eq([b"a", b"b", b"c", b"d"]));
}

#[test]
fn a_node_forwards_to_one_validator_until_it_fails_and_then_to_the_next() {
    let mut rig = Rig::among_four(OBSERVER, settings());
    rig.advance();
    rig.submit(batch("a"));
    assert_eq!([forward(&mut rig, [1, 2]), forward(&mut rig, [1, 2])], [Some(1), None]);
    rig.machines.mempool.lock().confirm(&TxId::of(b"a"), at(0).time);
    rig.submit(batch("b"));
    assert_eq!(forward(&mut rig, [0, 2]), Some(1));

    let parameters = rig.network.committee.parameters().clone();
    let overdue = rig.machines.mempool.lock().take_overdue(&parameters, at(60_000).time).unwrap();
    rig.machines.checker.handle(CheckerInput::Overdue(overdue), at(0));
    rig.machines.checker.handle(CheckerInput::Checked(None), at(0));
    assert_eq!(forward(&mut rig, [1, 3]), Some(3));

    rig.mail.push_back(RouterInput::Disconnected(key(3)).into());
    rig.deliver_until(|_| false);
    assert_eq!(forward(&mut rig, [1, 2]), Some(1));
}
