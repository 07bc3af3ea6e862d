//! What a client sends once to an observer commits once, and in order, whatever becomes of the validators.

use std::time::Duration;

use sheaf_client::Client;

use crate::support::{
    Cluster, Run, assert_one_log_holds, commit, commit_through_each, log_of, until, until_well,
};

const WITH_AND_WITHOUT_FEATURES: [&[&str]; 2] = [&[], &["--set", "features=[]"]];

/// Returns the number of the validator to which the observer forwards.
async fn chosen_by(observer: &Client) -> usize {
    let index = commit(observer, "first=1").await.index as usize;
    log_of(observer, index + 1).await[index].proposer.trim_start_matches("node").parse().unwrap()
}

async fn ledger_time_ms(node: &Client) -> u64 {
    node.newest_slots(1).await.unwrap()[0].time_ms
}

#[tokio::test(flavor = "multi_thread")]
async fn an_observers_transactions_keep_their_order_through_epochs_and_the_loss_of_its_validator() {
    for features in WITH_AND_WITHOUT_FEATURES {
        let cluster =
            Cluster::up(&[&["--set=epoch_duration=2s", "--set=retain_epochs=0"], features].concat());
        let observer = cluster.add(&["--observer"]);
        let (chosen, mut sent) = (chosen_by(&observer).await, Vec::new());
        for number in 0..300 {
            sent.push(observer.submit(format!("n={number}")).await.unwrap());
            if number == 150 {
                cluster.kill(chosen);
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        let log = log_of(&observer, 301).await;
        assert!(log[1..].iter().map(|entry| entry.hash).eq(sent), "{features:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_that_was_cut_off_for_longer_than_the_window_does_not_commit_its_stale_copies() {
    for features in WITH_AND_WITHOUT_FEATURES {
        // The guarantee needs a few pipelines of slots to fit in the window, even while the network is idle.
        let settings = ["--set=dedup_window=8s", "--set=delta=100ms", "--set=idle_interval=60ms"];
        let cluster = Cluster::up(&[&settings, features].concat());
        let observer = cluster.add(&["--observer"]);
        let (nodes, chosen) = (cluster.nodes(), chosen_by(&observer).await);
        let (name, other) = (format!("node{chosen}"), &nodes[(chosen + 1) % 4]);

        // It hears the observer, but its own blocks are on their way for so long that the cut catches them.
        cluster.localnet(&["slow", &name, "1s"]).succeeds();
        let old = observer.submit("k=old").await.unwrap();
        until("the copy", async || nodes[chosen].status().await.unwrap().mempool_bytes > 0).await;
        cluster.localnet(&["partition", &name]).succeeds();
        until("the original", async || other.tx(&old).await.unwrap().is_some()).await;
        commit(other, "k=new").await;
        let forgotten_at = ledger_time_ms(other).await + 9000;
        until("the window to pass", async || ledger_time_ms(other).await > forgotten_at).await;

        cluster.localnet(&["slow", &name, "0ms"]).succeeds();
        cluster.localnet(&["heal"]).succeeds();
        until_well(&nodes[chosen]).await;
        assert_one_log_holds(&nodes, &commit_through_each(&nodes, "marker", 1).await).await;
        assert_eq!(other.kv("k").await.unwrap().unwrap(), b"new");
    }
}
