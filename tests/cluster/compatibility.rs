//! What earlier releases stored must open. A fixture is never changed: a new format adds one beside it.

use std::fs;
use std::process::Command;

use sheaf_client::{Client, TxHash};
use sheaf_config::Home;

use crate::by_hand::{ByHand, free_address};
use crate::support::{Run, commit, epoch_of, in_repository, log_of, sheaf, until_epoch};

#[tokio::test(flavor = "multi_thread")]
async fn a_home_and_a_snapshot_of_format_1_open_whole_and_go_on() {
    let (network, fixture) = (ByHand::new(), in_repository("tests/fixtures/format-1"));
    let home = Home::new(network.path("solo"));
    Command::new("cp").arg("-R").arg(fixture.join("solo")).arg(home.path()).succeeds();
    let (mut config, address) = (home.load_config().unwrap(), free_address());
    (config.api.listen, config.p2p.listen) = (address.parse().unwrap(), address.parse().unwrap());
    home.save_config(&config).unwrap();
    assert_eq!(network.sheaf(&["db", "check", "--home", "solo"]).json()["entries"], 4);

    let (node, mut process) = (Client::new(&address).unwrap(), network.run("solo"));
    process.until_it_says("started").await;
    let large = format!("large={}", "x".repeat(40_000));
    let stored = ["colour=red", "size=9", &large, "colour=green"];
    assert!(log_of(&node, 4).await.iter().map(|entry| &entry.tx[..]).eq(stored.map(str::as_bytes)));
    assert_eq!(node.kv("colour").await.unwrap().unwrap(), b"green");
    assert_eq!(commit(&node, "since=then").await.index, 4);
    until_epoch(std::slice::from_ref(&node), epoch_of(&node).await + 1).await;
    let (hash, waypoint) =
        (TxHash::of("colour=red").to_string(), home.load_genesis().unwrap().waypoint().to_string());
    sheaf(&["verify-tx", &hash, "--waypoint", &waypoint, "--node", node.url()]).succeeds();

    drop(process);
    network.sheaf(&["db", "rollback", "--epoch", "1", "--home", "solo"]).succeeds();
    fs::remove_dir_all(home.db_dir()).unwrap();
    let imported =
        network.sheaf(&["snapshot", "import", "--home", "solo"]).arg(fixture.join("snapshot")).json();
    assert_eq!(imported["log_size"], 4);
    network.sheaf(&["db", "check", "--home", "solo"]).succeeds();
}
