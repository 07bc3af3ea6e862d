use sheaf_consensus::{Event, Message, Packet};
use sheaf_fixtures::id;
use sheaf_node_core::{ConsensusInput, Database, Machine, RouterInput, ShredInput};
use sheaf_types::{Epoch, Evidence, ProposalSignature, SignedRoot, Signer, Slot, ValidatorIndex};

use crate::rig::{Rig, at, key, settings};
use crate::summary;

#[test]
fn nothing_from_one_epoch_reaches_the_next_epochs_replica() {
    let mut rig = Rig::solo(settings());
    rig.machines.router.handle(RouterInput::Connected(key(1)), at(0));
    rig.run_to_epoch(1);
    let (now, stale) = (rig.now, rig.frame(1, 0, &Packet::Consensus(Message::Status { decided: Slot(0) })));
    assert_eq!(
        summary::of(&rig.machines.consensus.handle(ConsensusInput::Frame(stale), now)),
        ["discard stale"]
    );
    let can_sign_after_leaving = |epoch| {
        let away =
            ConsensusInput::Event { epoch: Some(Epoch(epoch)), event: Event::GuardianAway, permit: None };
        rig.machines.consensus.handle(away, now);
        rig.machines.consensus.status().get().can_sign
    };
    assert_eq!([0, 1].map(can_sign_after_leaving), [true, false]);
}

#[test]
fn only_the_first_few_proofs_against_a_validator_are_stored_even_across_a_restart() {
    let mut rig = Rig::among_four(0, settings());
    for slots in [vec![1, 1, 2], (1..Evidence::KEPT as u64 + 9).collect()] {
        for slot in slots.iter().copied().map(Slot) {
            let versions = ['a', 'b']
                .map(|letter| SignedRoot { root: id(letter), signature: ProposalSignature([0; 64]) });
            let evidence = Evidence::Block { validator: ValidatorIndex(2), slot, part: 0, versions };
            rig.mail.push_back(ConsensusInput::Accuse(rig.context(), Box::new(evidence)).into());
        }
        rig.advance();
        assert_eq!(rig.disk.database.evidence().unwrap().len(), Evidence::KEPT.min(slots.len() - 1));
        rig.restart(settings()).unwrap();
    }
}

#[test]
fn the_replica_hears_of_a_peers_block_at_once_and_that_it_is_whole_only_from_the_writer() {
    let mut rig = Rig::among_four(0, settings());
    let (block, committee) = (rig.block(1, "a"), &rig.network.committee);
    for (signer, expected) in [(2, "report"), (1, "replica BlockStarted, writer")] {
        let message = committee.proposal_message(Slot(1), 0, block.roots()[0]);
        let signature = rig.network.keys(ValidatorIndex(signer)).sign_proposal(&message);
        let frame = rig.frame(1, 0, &Packet::Piece(block.pieces(&[signature]).next().unwrap()));
        assert_eq!(
            summary::of(&rig.machines.shreds.handle(ShredInput::Frame(frame), at(0))).join(", "),
            expected
        );
    }
}
