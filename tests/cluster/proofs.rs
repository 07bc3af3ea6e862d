//! `sheaf verify-tx` and the routes behind it.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;

use serde_json::{Value, json};
use sheaf_client::{Client, TxHash};

use crate::support::{Cluster, Http, Run, commit, commit_through_each, eventually, sheaf};

fn verify_tx(hash: TxHash, waypoint: &str) -> Command {
    sheaf(&["verify-tx", &hash.to_string(), "--waypoint", waypoint])
}

/// Passes on a real node's transaction proof and epoch proof, with one value replaced in whichever has it.
fn lying_node(honest: &Client, pointer: &'static str, lie: Value) -> String {
    let (listener, honest) = (TcpListener::bind("127.0.0.1:0").unwrap(), honest.clone());
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten().take(2) {
            let lines = BufReader::new(&socket).lines().map(Result::unwrap);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let mut answer = Http::send(&honest, head[0].trim_end_matches(" HTTP/1.1"), &[], b"").json();
            if let Some(truth) = answer.pointer_mut(pointer) {
                *truth = lie.clone();
            }
            write!(socket, "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{answer}").unwrap();
        }
    });
    address
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_verifies_across_epochs_from_a_waypoint_and_no_lie_does() {
    let cluster = Cluster::up(&["--set", "epoch_duration=2s", "--set", "retain_epochs=0"]);
    let nodes = cluster.nodes();
    let (node, url) = (&nodes[1], nodes[1].url());
    let genesis = sheaf(&["genesis", "verify", "--home"]).arg(cluster.home(0)).succeeds();
    let genesis = genesis.trim();
    commit_through_each(&nodes, "before", 3).await;
    let early = commit(&nodes[0], "colour=green").await;
    let later_epoch = nodes[0].status().await.unwrap().epoch + 2;
    let opened = eventually("two more epochs", async || {
        commit_through_each(&nodes, &format!("k{}", fastrand::u64(..)), 1).await;
        node.epoch(later_epoch).await.unwrap()
    })
    .await;
    let late = commit(node, "size=large").await;

    let saved = cluster.scratch().join("proof.json");
    let verified = verify_tx(early.hash, genesis).args(["--node", url, "--out"]).arg(&saved).json();
    let newest = verified["waypoint"].as_str().unwrap();
    assert_eq!(verified, json!({ "hash": early.hash, "index": early.index, "waypoint": newest }));
    assert_ne!(newest, genesis);
    assert_eq!(verify_tx(early.hash, genesis).arg("--file").arg(&saved).json(), verified);
    verify_tx(late.hash, genesis).arg("--file").arg(&saved).fails_saying(&["another transaction"]);
    for waypoint in [&opened.waypoint.to_string(), newest] {
        for tx in [&early, &late] {
            assert_eq!(verify_tx(tx.hash, waypoint).args(["--node", url]).json()["index"], tx.index);
        }
    }

    let latest = node.latest_checkpoint().await.unwrap().unwrap();
    assert!(latest.checkpoint.log_size > late.index);
    assert_eq!(
        node.epoch_proof(later_epoch).await.unwrap().checkpoints[0].checkpoint.slot.0 + 1,
        opened.first_slot
    );

    let nothing = TxHash::of("never sent");
    verify_tx(nothing, genesis).args(["--node", url]).fails_saying(&["knows no transaction"]);
    verify_tx(early.hash, &format!("0:{nothing}"))
        .args(["--node", url])
        .fails_saying(&["does not include the waypoint"]);
    for (pointer, lie, complaint) in [
        ("/index", json!(early.index - 1), "not at that index"),
        ("/checkpoint/checkpoint/accumulator_root", json!(nothing), "signature does not verify"),
        (
            "/checkpoints/0/checkpoint/handover/next/charter/validators/0/stake",
            json!(99),
            "should end epoch 0",
        ),
        ("/genesis/validators/0/stake", json!(99), "does not include the waypoint"),
    ] {
        let liar = lying_node(node, pointer, lie);
        assert_eq!(verify_tx(early.hash, genesis).args(["--node", &liar]).fails_saying(&[complaint]), "");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_fails_over_and_goes_to_a_witness_set() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let tx = |data: &str, through: &[usize]| {
        let mut command = sheaf(&["tx", data]);
        command.args(through.iter().flat_map(|node| ["--node", nodes[*node].url()]));
        command
    };
    cluster.kill(0);

    assert_eq!(tx("a=1", &[0, 1]).json()["index"], 0);
    tx("b=2", &[0, 1]).arg("--witness").fails_saying(&["a witness set needs 2", nodes[0].url()]);
    assert_eq!(tx("b=2", &[0, 1, 2]).arg("--witness").json()["index"], 1);
    // Its copies took no place of their own.
    assert_eq!(tx("c=3", &[2]).json()["index"], 2);
}
