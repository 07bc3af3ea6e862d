use sheaf_consensus::Record;
use sheaf_fixtures::{Network, ids};
use sheaf_node_core::{Effect, Machine, PrunerInput, Write, Writer, WriterInput};
use sheaf_types::Epoch;

use crate::rig::at;
use crate::summary;

fn queue() -> WriterInput {
    WriterInput::Queue {
        writes: vec![Write::Subtrees(Vec::new())],
        then: Some(Box::new(PrunerInput::Pruned.into())),
    }
}

#[test]
fn writes_that_arrive_together_share_a_sync_and_nothing_follows_them_before_it() {
    let mut writer = Writer::default();
    assert_eq!(summary::of(&writer.handle(queue(), at(0))), ["writer"]);
    assert!(writer.handle(queue(), at(0)).is_empty());
    assert!(
        matches!(&writer.handle(WriterInput::Flush, at(0))[..], [Effect::Task(batch)] if batch.len() == 2)
    );
    assert_eq!(summary::of(&writer.handle(WriterInput::Committed, at(0))), ["pruner", "pruner"]);
}

#[test]
fn nothing_is_written_after_a_batch_that_was_never_confirmed() {
    let mut writer = Writer::default();
    let mut batches = || {
        writer.handle(queue(), at(0));
        writer.handle(WriterInput::Flush, at(0)).len()
    };
    assert_eq!([batches(), batches()], [1, 0]);
}

#[test]
fn a_decision_shares_the_next_sync_or_gets_its_own_after_a_moment() {
    let decision = || {
        let record = Record::Decision(Network::fast().output(1, ids("abcd")));
        WriterInput::Queue { writes: vec![Write::Consensus(Epoch(0), record)], then: None }
    };
    let mut writer = Writer::default();
    assert!(writer.handle(decision(), at(0)).is_empty());
    assert_eq!(summary::of(&writer.handle(queue(), at(1))), ["writer"]);
    assert!(
        matches!(&writer.handle(WriterInput::Flush, at(1))[..], [Effect::Task(batch)] if batch.len() == 2)
    );
    writer.handle(WriterInput::Committed, at(2));
    assert_eq!(writer.deadline(), None);

    assert!([20, 25].into_iter().all(|now| writer.handle(decision(), at(now)).is_empty()));
    assert!(writer.tick(at(29)).is_empty());
    assert_eq!(summary::of(&writer.tick(at(30))), ["writer"]);
}
