//! Applications that are slow, away or wrong.

use std::fs;

use sheaf_client::{Batch, Client, ErrorCode};
use sysinfo::Signal;
use tendermint_proto::v0_38::abci::response::Value as Say;
use tendermint_proto::v0_38::abci::{ExecTxResult, ResponseEcho, ResponseException, ValidatorUpdate};
use tendermint_proto::v0_38::types::{AbciParams, ConsensusParams};

use super::mock::State;
use super::{Mock, up};
use crate::by_hand::ByHand;
use crate::diagnosis::assert_diagnosed;
use crate::support::{Background, PATIENCE, Run, commit, eventually, until};

pub fn alone(network: &ByHand, name: &str, app: &str) -> (Client, Background) {
    let node = network.init(name, &["--set", &format!("app={app}"), "--set", "idle_interval=50ms"]);
    let _ = fs::remove_file(network.path("genesis.json"));
    network.found(&[name]);
    (node, network.run(name))
}

async fn stops_saying(process: &mut Background, words: &str) {
    assert_eq!(process.exit().await.code(), Some(1), "{words}");
    assert!(process.output().contains(words), "no {words:?} in {}", process.output());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stuck_application_slows_admission_and_everything_accepted_commits_once_it_moves() {
    let (cluster, apps) = up::<4>(&["--set", "mempool.max_bytes=2MiB"], |_| {});
    let (nodes, mut accepted) = (cluster.nodes(), Vec::new());
    apps[0].state().is_stuck = true;
    let large = |number: usize| format!("key{number}={}", "x".repeat(100_000));
    let refusal = eventually("a refusal", async || {
        nodes[0].submit(large(accepted.len())).await.map(|hash| accepted.push(hash)).err()
    });
    assert_eq!(refusal.await.code(), Some(ErrorCode::MempoolFull));
    assert!(accepted.len() <= 21);

    let words = ["has not answered FinalizeBlock", &apps[0].path().display().to_string()];
    assert_diagnosed(&nodes[0], || cluster.log(0), "application_stalled", &words).await;

    // The others go on, and its node holds back what it cannot apply.
    let height = apps[0].state().height as u64;
    for number in 0..40 {
        commit(&nodes[1], format!("other={number}")).await;
    }
    assert_eq!(nodes[0].slot(height + 10).await.unwrap(), None);
    apps[0].state().is_stuck = false;
    for hash in accepted {
        until("the accepted transactions", async || nodes[0].tx(&hash).await.unwrap().is_some()).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_may_break_after_any_commit_and_a_signal_ends_any_wait() {
    let (network, app) = (ByHand::new(), Mock::serve());
    let (_, mut waiting) = alone(&network, "early", "abci:unix://absent.sock");
    waiting.until_it_says("waiting for the application").await;
    waiting.signal(Signal::Term);
    assert_eq!(waiting.exit().await.code(), Some(0));

    let (node, mut process) = alone(&network, "solo", &app.address());
    process.until_it_says("started").await;
    // Every other time, so that it also meets the block with the transaction.
    let mut is_due = false;
    app.state().spoil = Some(Box::new(move |say| {
        let is_commit = matches!(say, Say::Commit(_));
        is_due ^= is_commit;
        (!is_due || !is_commit).then_some(say)
    }));
    for number in 0..2 {
        assert_eq!(commit(&node, format!("key={number}")).await.result.unwrap().log, "set key");
    }

    app.restart_as(|_| {});
    let value = eventually("the replay", async || node.kv("key").await.ok()).await;
    assert_eq!(value.unwrap(), b"1", "a query was answered from before the replay");

    app.state().is_stuck = true;
    let height = app.state().height as u64;
    until("the next block", async || node.slot(height + 1).await.unwrap().is_some()).await;
    process.signal(Signal::Term);
    assert_eq!(process.exit().await.code(), Some(0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_answer_stops_the_node_with_the_reason() {
    fn extensions() -> Option<ConsensusParams> {
        Some(ConsensusParams {
            abci: Some(AbciParams { vote_extensions_enable_height: 5 }),
            ..Default::default()
        })
    }
    type Spoil = fn(&mut Say);
    let cases: [(&str, Spoil); 8] = [
        ("failed to start: it needs vote extensions from height 5", |say| {
            if let Say::InitChain(init) = say {
                init.consensus_params = extensions()
            }
        }),
        ("in slot 1: it needs vote extensions", |say| {
            if let Say::FinalizeBlock(block) = say {
                block.consensus_param_updates = extensions()
            }
        }),
        ("1 results for 0 transactions", |say| {
            if let Say::FinalizeBlock(block) = say {
                block.tx_results.push(ExecTxResult::default())
            }
        }),
        ("a validator update has no Ed25519 key", |say| {
            if let Say::FinalizeBlock(block) = say {
                block.validator_updates.push(ValidatorUpdate::default())
            }
        }),
        ("more than 128 bytes", |say| {
            if let Say::FinalizeBlock(block) = say {
                block.app_hash = vec![0; 129].into()
            }
        }),
        ("answered Commit with the exception \"no disk\"", |say| {
            if let Say::Commit(_) = say {
                *say = Say::Exception(ResponseException { error: "no disk".into() })
            }
        }),
        ("answered Info with another kind of message", |say| *say = Say::Echo(ResponseEcho::default())),
        ("at slot 9, ahead of the log at slot 0", |say| {
            if let Say::Info(info) = say {
                info.last_block_height = 9
            }
        }),
    ];
    let network = ByHand::new();
    for (number, (reason, spoil)) in cases.into_iter().enumerate() {
        let app = Mock::serve();
        app.state().spoil = Some(Box::new(move |mut say| {
            spoil(&mut say);
            Some(say)
        }));
        stops_saying(&mut alone(&network, &format!("case{number}"), &app.address()).1, reason).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_application_that_returns_with_another_history_stops_the_node() {
    let (network, app) = (ByHand::new(), Mock::serve());
    let (node, mut process) = alone(&network, "solo", &app.address());
    process.until_it_says("started").await;
    let height = commit(&node, "colour=green").await.slot as i64;

    app.restart_as(|state| state.height = height);
    stops_saying(&mut process, &format!("its hash at height {height} is")).await;
    app.restart_as(|state| state.height = 1_000_000);
    stops_saying(&mut network.run("solo"), "ahead of the log").await;
    network.sheaf(&["db", "rollback", "--home", "solo"]).fails_saying(&["ahead of the log"]);
    network
        .sheaf(&["db", "rollback", "--home", "solo", "--epoch", "0"])
        .fails_saying(&["keeps its own state"]);
    network.sheaf(&["db", "check", "--home", "solo"]).succeeds();

    app.restart_as(|_| {});
    let mut process = network.run("solo");
    process.until_it_says("started").await;
    assert_eq!(node.kv("colour").await.unwrap().unwrap(), b"green");
    let changed = |state: &mut State| {
        state.spoil = Some(Box::new(|mut say| {
            if let Say::FinalizeBlock(block) = &mut say {
                block.app_hash = "other".into()
            }
            Some(say)
        }));
    };
    app.restart_as(changed);
    stops_saying(&mut process, "it is not deterministic").await;
    app.restart_as(changed);
    stops_saying(&mut network.run("solo"), "its hash at height 1 is").await;
    assert_eq!(app.state().height, 0, "the other answer was committed");

    // After a rollback only the certified hash can tell.
    app.restart_as(changed);
    network.sheaf(&["db", "rollback", "--home", "solo"]).succeeds();
    let _process = network.run("solo");
    until("the replay", async || app.state().height >= height).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_gets_as_many_results_as_fit_and_the_rest_can_be_looked_up() {
    let (cluster, [app]) = up::<1>(&["--set", "abci.genesis_time=2100-01-01T00:00:00Z"], |_| {});
    app.state().spoil = Some(Box::new(|mut say| {
        if let Say::FinalizeBlock(block) = &mut say {
            block.tx_results.iter_mut().for_each(|result| result.log = "x".repeat(1 << 20));
        }
        Some(say)
    }));
    let (node, batch) = (&cluster.nodes()[0], Batch::from_iter((0..12).map(|key| format!("{key}=1"))));
    let receipts = node.submit_batch_and_wait(batch, PATIENCE).await.unwrap();
    assert_eq!(receipts.iter().take_while(|receipt| receipt.result.is_some()).count(), 8);
    assert!(node.tx(&receipts[11].hash).await.unwrap().unwrap().result.is_some());

    let state = app.state();
    assert_eq!(
        [state.inits[0].time, state.blocks[0].time].map(|time| time.unwrap().seconds),
        [4_102_444_800; 2]
    );
}
