//! The node as a library. `node/examples/bank.rs` has the case in which all goes well.

use sheaf_node::{AppError, Application, Cluster, CommittedSlot};

use crate::support::{Permit, commit, until};

struct Fragile;

impl Application for Fragile {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(None)
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        match slot.transactions {
            [b"panic"] => panic!("as the test asked"),
            [b"fail"] => Err("out of ink".into()),
            _ => Ok(()),
        }
    }

    fn query(&self, _: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(None)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_actor_dies_stops_answering_and_gives_the_reason() {
    let _permit = Permit::take::<1>();
    let mut cluster = Cluster::start(1, &[], |_| Ok(Fragile)).unwrap();
    let node = &cluster.clients()[0];
    for (transaction, reason) in [("panic", "the executor thread stopped"), ("fail", "out of ink")] {
        commit(node, format!("before {transaction}")).await;
        let _ = node.submit(transaction).await;
        until("the node to stop", async || node.status().await.is_err()).await;
        assert!(cluster.stop(0).unwrap_err().to_string().contains(reason));
        cluster.restart(0).unwrap();
    }
}

#[test]
fn a_cluster_that_cannot_start_says_why() {
    let fault = |outcome: Result<Cluster, _>| format!("{:#}", outcome.err().unwrap());
    assert!(fault(Cluster::start(1, &[], |_| Err::<Fragile, _>("no licence".into()))).contains("no licence"));
    assert!(fault(Cluster::start(1, &["delt=1s"], |_| Ok(Fragile))).contains("did you mean `delta`"));
    assert!(fault(Cluster::start(0, &[], |_| Ok(Fragile))).contains("0 validators"));
}
