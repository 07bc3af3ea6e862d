//! Failover and witness sets.

use std::time::{Duration, Instant};

use serde_json::json;
use sheaf_client::{Error, ErrorCode, Nodes, TxHash};
use sheaf_fixtures::validator;

use crate::mock::{Mock, hang_up, ok, refusal};

const TX: &str = "a=1";
const WAIT: Duration = Duration::from_secs(30);
const STAKES: [u64; 4] = [3, 3, 2, 1];

fn commits(_: &str) -> String {
    ok(json!({ "hash": TxHash::of(TX), "slot": 4, "index": 7, "duplicate": false }))
}

/// Accepts the transaction and does nothing with it.
fn censors(path: &str) -> String {
    if path.contains("wait") { refusal(504, "timeout", 0) } else { commits(path) }
}

fn nodes<const COUNT: usize>(mocks: [&Mock; COUNT]) -> Nodes {
    Nodes::new(mocks.map(|mock| mock.client.clone()))
}

async fn member(name: &'static str, role: &'static str, stakes: [u64; 4], takes: fn(&str) -> String) -> Mock {
    let validators: Vec<_> = (0..).zip(stakes).map(|(number, stake)| validator(number, stake)).collect();
    Mock::new(move |path| match path {
        "/v1/validators?status=false" => ok(json!({ "epoch": 0, "validators": validators })),
        "/v1/status" => ok(json!({
            "name": name, "role": role, "chain_id": "test", "epoch": 0, "slot": 1, "log_size": 0, "ranking": [],
            "peers": 3, "syncing": false, "waypoint": "", "mempool_bytes": 0,
        })),
        _ => takes(path),
    })
    .await
}

async fn honest(name: &'static str) -> Mock {
    member(name, "validator", STAKES, commits).await
}

#[tokio::test]
async fn a_call_moves_past_nodes_that_fail_and_stays_with_the_one_that_answers() {
    let (broken, full) =
        (Mock::new(|_| hang_up()).await, Mock::new(|_| refusal(429, "mempool_full", 1)).await);
    let (stuck, good) = (Mock::new(censors).await, Mock::new(commits).await);
    let nodes = nodes([&broken, &full, &stuck, &good]);
    for _ in 0..2 {
        let nodes = nodes.clone();
        assert_eq!(
            tokio::spawn(async move { nodes.submit_and_wait(TX, WAIT).await }).await.unwrap().unwrap().index,
            7
        );
    }
    let asked =
        [&broken, &full, &stuck, &good].map(|mock| mock.requests_for("/v1/tx?wait=commit&timeout=7500ms"));
    assert_eq!(asked, [1, 1, 1, 2]);
}

#[tokio::test]
async fn a_node_is_tried_again_no_sooner_than_it_asks() {
    let mut answers =
        vec![commits(""), refusal(429, "mempool_full", 1), refusal(503, "not_ready", 0), hang_up()];
    let (node, began) = (Mock::new(move |_| answers.pop().unwrap()).await, Instant::now());
    assert_eq!(nodes([&node]).submit(TX).await.unwrap(), TxHash::of(TX));
    assert!(began.elapsed() >= Duration::from_secs(1));
}

#[tokio::test]
async fn a_bad_request_is_not_repeated_and_patience_runs_out() {
    let (strict, good) =
        (Mock::new(|_| refusal(400, "empty_transaction", 0)).await, Mock::new(commits).await);
    let error = nodes([&strict, &good]).submit("").await.unwrap_err();
    assert_eq!((error.code(), good.requests_for("/")), (Some(ErrorCode::EmptyTransaction), 0));

    let (never, broken) =
        (Mock::new(|_| refusal(429, "mempool_full", u64::MAX)).await, Mock::new(|_| hang_up()).await);
    let error =
        nodes([&never, &broken]).with_patience(Duration::from_millis(300)).submit(TX).await.unwrap_err();
    let message = error.to_string();
    assert!(message.contains("mempool_full") && message.contains(broken.client.url()), "{message}");
    assert_eq!(never.requests_for("/"), 1);
    assert!(matches!(nodes([]).submit(TX).await, Err(Error::AllFailed { .. })));
}

#[tokio::test]
async fn a_third_of_the_stake_is_no_witness_set_whoever_else_is_given() {
    let (v0, again, v3) = (honest("v0").await, honest("v0").await, honest("v3").await);
    let (observer, down) = (member("v1", "observer", STAKES, commits).await, Mock::new(|_| hang_up()).await);
    let error = nodes([&v0, &again, &observer, &down]).witnesses().await.unwrap_err();
    assert!(matches!(error, Error::NoWitnessSet { stake: 3, needed: 4, .. }), "{error}");
    assert!(error.to_string().contains(down.client.url()), "{error}");
    assert_eq!(nodes([&v0, &down, &v3]).witnesses().await.unwrap().submit(TX).await.unwrap(), TxHash::of(TX));
}

#[tokio::test]
async fn one_node_cannot_make_itself_a_witness_set_by_lying_about_stakes() {
    let liar = member("v3", "validator", [1, 1, u64::MAX, u64::MAX], commits).await;
    let (v2, observer) = (honest("v2").await, member("o", "observer", STAKES, commits).await);
    let error = nodes([&liar, &v2, &observer]).witnesses().await.unwrap_err();
    assert!(matches!(error, Error::NoWitnessSet { stake: 3, needed: 4, .. }), "{error}");
}

#[tokio::test]
async fn a_transaction_goes_to_every_witness_and_commits_in_spite_of_a_censor() {
    let (censor, v2, v3) =
        (member("v0", "validator", STAKES, censors).await, honest("v2").await, honest("v3").await);
    let witnesses = nodes([&censor, &v2, &v3]).witnesses().await.unwrap();
    let commit = tokio::spawn(async move { witnesses.submit_and_wait(TX, WAIT).await });
    assert_eq!(commit.await.unwrap().unwrap().index, 7);
    assert!([&censor, &v2, &v3].iter().all(|mock| mock.requests_for("/v1/tx") > 0));
}

#[tokio::test]
async fn it_is_an_error_if_too_few_witnesses_accept() {
    let (full, v2) =
        (member("v0", "validator", STAKES, |_| refusal(429, "mempool_full", 60)).await, honest("v2").await);
    let error = nodes([&full, &v2]).witnesses().await.unwrap().submit(TX).await.unwrap_err();
    assert!(matches!(error, Error::NoWitnessSet { stake: 2, needed: 4, .. }), "{error}");
}
