//! Proofs that one build saves and the other verifies.

use std::fs;
use std::process::Command;

use serde_json::Value;

use super::{assert_reports_the_same, released_cluster, released_sheaf};
use crate::support::{
    Run, commit, commit_through_each, epoch_of, sheaf, sheaf_path, until_epoch, until_signing,
};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn a_proof_across_epochs_that_either_build_saves_verifies_in_the_other() {
    let cluster = released_cluster(&["epoch_duration=1s", "idle_interval=100ms", "retain_epochs=0"]);
    let nodes = cluster.nodes();
    let waypoint = released_sheaf(&["genesis", "verify", "--home"]).arg(cluster.home(0)).succeeds();
    commit_through_each(&nodes, "before", 3).await;
    let receipt = commit(&nodes[0], "colour=green").await;
    until_epoch(&nodes, epoch_of(&nodes[0]).await + 2).await;
    let verify = ["verify-tx", &receipt.hash.to_string(), "--waypoint", waypoint.trim()];
    let [old, new, altered] = ["released", "current", "altered"].map(|name| cluster.scratch().join(name));
    let save =
        |mut command: Command, file| command.args(["--node", nodes[0].url(), "--out"]).arg(file).json();

    let verified = save(released_sheaf(&verify), &old);
    assert_eq!(verified["index"], receipt.index);
    assert_reports_the_same(&sheaf(&verify).arg("--file").arg(&old).json(), &verified);

    let mut proof: Value = serde_json::from_slice(&fs::read(&old).unwrap()).unwrap();
    assert!(proof["epochs"]["checkpoints"].as_array().is_some_and(|links| !links.is_empty()), "{proof}");
    proof["transaction"]["index"] = (receipt.index - 1).into();
    fs::write(&altered, proof.to_string()).unwrap();
    sheaf(&verify).arg("--file").arg(&altered).fails_saying(&["not at that index"]);

    cluster.stop(0);
    cluster.start_on(0, &sheaf_path());
    until_signing(&nodes[0]).await;
    let verified = save(sheaf(&verify), &new);
    assert_reports_the_same(&verified, &released_sheaf(&verify).arg("--file").arg(&new).json());
    assert_eq!(released_sheaf(&verify).args(["--node", nodes[0].url()]).json()["index"], receipt.index);
}
