use bytes::Bytes;
use sheaf_node_core::{CheckerInput, Effect, Machine, Occasion};
use sheaf_types::SystemTransaction;

use crate::rig::{OBSERVER, Rig, at, batch, settings};

#[test]
fn what_enters_the_mempool_depends_on_the_application_the_occasion_and_whether_the_node_proposes() {
    use Occasion::{Forwarded, Overdue};
    let system = Bytes::from([&SystemTransaction::PREFIX[..], &[1]].concat());
    let (mixed, away) = (Some(vec![false, true]), None);
    for (node, occasion, verdicts, expected) in [
        (0, Forwarded, &mixed, vec![batch("good"), vec![system.clone()]]),
        (0, Forwarded, &away, vec![vec![system.clone()]]),
        (0, Forwarded, &Some(Vec::new()), vec![vec![system.clone()]]),
        (OBSERVER, Forwarded, &mixed, Vec::new()),
        (OBSERVER, Overdue, &mixed, vec![batch("good"), vec![system.clone()]]),
        (OBSERVER, Overdue, &away, vec![batch("bad good"), vec![system.clone()]]),
    ] {
        let mut rig = Rig::among_four(node, settings());
        rig.advance();
        let transactions = [vec![system.clone()], batch("bad good")].concat();
        let asked =
            rig.machines.checker.handle(CheckerInput::Check { transactions, occasion, permit: None }, at(0));
        assert!(matches!(&asked[..], [Effect::Task(task)] if task.transactions == batch("bad good")));
        rig.machines.checker.handle(CheckerInput::Checked(verdicts.clone()), at(0));
        assert_eq!(rig.machines.mempool.drain(), expected.concat(), "{node}, {occasion:?}, {verdicts:?}");
    }
}
