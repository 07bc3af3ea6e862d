//! What an application is told, and what becomes of its answers.

use std::fs;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;
use sheaf_client::{Batch, ErrorCode, TxHash};
use tendermint_proto::v0_38::abci::response::Value as Say;
use tendermint_proto::v0_38::abci::{CheckTxType, ResponseCheckTx};
use tendermint_rpc::{Client as _, HttpClient};

use super::{Mock, up};
use crate::support::{Http, Run, commit, epoch_of, sheaf, until, until_epoch};

#[tokio::test(flavor = "multi_thread")]
async fn every_node_gives_the_same_blocks_and_results_reach_the_client_and_outlast_a_restart() {
    let state = tempfile::NamedTempFile::new().unwrap();
    fs::write(&state, r#"{"colour": "red"}"#).unwrap();
    let (cluster, apps) =
        up::<4>(&["--app-state", state.path().to_str().unwrap(), "--stakes", "1,2,1,1"], |_| {});
    let nodes = cluster.nodes();
    let init = apps[0].state().inits[0].clone();
    assert_eq!((json!(init.chain_id), init.initial_height), (cluster.manifest()["chain_id"].clone(), 1));
    assert!(init.validators.iter().map(|validator| validator.power).eq([2, 1, 1, 1]));

    let receipt = commit(&nodes[1], "colour=green").await;
    let result = receipt.result.clone().unwrap();
    assert_eq!(
        (result.code, &result.data[..], &result.log[..], result.gas_used),
        (0, &b"red"[..], "set colour", 4)
    );
    assert_eq!((&result.events[0].kind[..], &result.events[0].attributes[0].value[..]), ("set", "colour"));
    assert_eq!(commit(&nodes[2], "colour=green").await.result, receipt.result);
    let printed = sheaf(&["tx", "fail=1", "--node", nodes[0].url()]).fails_saying(&["in the log", "code 5"]);
    assert!(printed.contains("set key=fail"), "{printed}");

    cluster.kill(1);
    apps[1].restart_from_disk();
    cluster.start(1);
    assert_eq!(nodes[1].tx(&receipt.hash).await.unwrap().unwrap().result, receipt.result);
    assert_eq!(apps[1].state().inits.len(), 1);

    let block =
        |app: &Mock| app.state().blocks.iter().find(|block| block.height == receipt.slot as i64).cloned();
    until("every application", async || apps.iter().all(|app| block(app).is_some())).await;
    let (first, slot) = (block(&apps[0]).unwrap(), nodes[0].slot(receipt.slot).await.unwrap().unwrap());
    assert!(apps.iter().all(|app| block(app).unwrap() == first));
    assert_eq!(
        (first.hash.len(), first.proposer_address.len(), &first.txs[0][..]),
        (32, 20, &b"colour=green"[..])
    );
    let time = first.time.unwrap();
    assert_eq!(time.seconds as u64 * 1000 + time.nanos as u64 / 1_000_000, slot.time_ms);
    assert!(apps[0].state().blocks.windows(2).all(|pair| pair[0].hash != pair[1].hash));
}

#[tokio::test(flavor = "multi_thread")]
async fn check_tx_guards_every_way_in() {
    let (cluster, [app]) = up(&["--set", "delta=20ms", "--set", "idle_interval=100ms"], |_| {});
    let node = &cluster.nodes()[0];
    let refusal = Http::send(node, "POST /v1/tx", &[], b"bad=1");
    assert_eq!((refusal.status, &refusal.json()["error"]["result"]["code"]), (400, &json!(3)));
    let refusal = node.submit_batch(Batch::from_iter(["good=1", "bad=2"])).await.unwrap_err();
    assert!(
        refusal.code() == Some(ErrorCode::Rejected)
            && refusal.to_string().contains("transaction 1 of the batch")
    );
    let rpc = HttpClient::new(node.url()).unwrap();
    assert_eq!(rpc.broadcast_tx_sync("bad=3").await.unwrap().log, "it is bad");
    let refused = rpc.broadcast_tx_commit("bad=4").await.unwrap();
    assert_eq!(
        (refused.check_tx.code.value(), refused.check_tx.gas_wanted, refused.height.value()),
        (3, 9, 0)
    );

    // An observer whose application lets anything in at first. The validator's drops it, and so does a recheck.
    let lax = Mock::serve();
    let observer = cluster.add(&["--observer", "--app", &lax.address()]);
    lax.state().spoil = Some(Box::new(|say| {
        Some(if let Say::CheckTx(_) = say { Say::CheckTx(ResponseCheckTx::default()) } else { say })
    }));
    observer.submit("bad=5").await.unwrap();
    lax.state().spoil = None;
    until("the observer to give up", async || {
        lax.state().checks.iter().any(|check| check.r#type() == CheckTxType::Recheck)
    })
    .await;
    assert!(app.state().checks.iter().any(|check| check.tx == "bad=5"));
    assert_eq!(commit(&observer, "good=2").await.index, 0);
    until("an empty mempool", async || observer.status().await.unwrap().mempool_bytes == 0).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn queries_pass_through_with_their_proofs_and_urls_work_as_typed() {
    let (cluster, [_app]) = up(&[], |_| {});
    let node = &cluster.nodes()[0];
    let get = |target: &str| Http::send(node, &format!("GET {target}"), &[], &[]).json();
    let committed = get(r#"/broadcast_tx_commit?tx="name=séa""#);
    let hash = TxHash::of("name=séa").to_string().to_uppercase();
    assert_eq!((&committed["id"], &committed["result"]["hash"]), (&json!(-1), &json!(hash)));
    assert_eq!(committed["result"]["tx_result"]["gas_used"], "4");
    assert_eq!(get(&format!("/tx?hash=0x{hash}"))["result"]["tx_result"], committed["result"]["tx_result"]);
    for data in [r#""name""#, "%22name%22", "0x6E616d65"] {
        assert_eq!(get(&format!("/abci_query?data={data}"))["result"]["response"]["value"], "c8OpYQ==");
    }
    assert_eq!(get("/abci_query?data=name")["error"]["code"], -32602);

    let rpc = HttpClient::new(node.url()).unwrap();
    let answer = rpc.abci_query(Some("/store".into()), "name", Some(1_u32.into()), true).await.unwrap();
    let step = &answer.proof.unwrap().ops[0];
    assert_eq!((answer.height.value(), &step.field_type[..], &step.key[..]), (1, "/store", &b"name"[..]));
    assert_eq!(
        get("/abci_info")["result"]["response"]["last_block_app_hash"],
        BASE64_STANDARD.encode(&step.data)
    );

    assert_eq!(sheaf(&["query", "name", "--node", node.url()]).succeeds(), "séa");
    sheaf(&["query", "name", "--path", "/unknown", "--node", node.url()]).fails_saying(&["code 1"]);
    let many = format!("[{}]", [r#"{"id":1,"method":"health"}"#; 11].join(","));
    for (body, code) in [
        ("{", -32700),
        ("7", -32600),
        (&many, -32600),
        (r#"{"id":1,"method":"dial_seeds"}"#, -32601),
        (r#"{"id":1,"method":"tx","params":{"hash":"!"}}"#, -32602),
        (r#"{"id":1,"method":"tx","params":[[1]]}"#, -32602),
        (r#"{"id":1,"method":"broadcast_tx_sync","params":[""]}"#, -32603),
    ] {
        assert_eq!(Http::send(node, "POST /", &[], body.as_bytes()).json()["error"]["code"], code, "{body}");
    }
    let pair =
        r#"[{"id":"a","method":"health"},{"id":2,"method":"abci_query","params":["","6e616d65","0",false]}]"#;
    let answers = Http::send(node, "POST /", &[], pair.as_bytes()).line_after("[");
    assert!(answers.contains(r#""id":"a""#) && answers.contains("c8OpYQ=="), "{answers}");
}

#[tokio::test(flavor = "multi_thread")]
async fn validator_updates_take_effect_at_the_next_epoch_even_across_a_crash() {
    let settings =
        ["--set", "epoch_duration=3s", "--set", "pipeline_depth=4", "--set", "idle_interval=100ms"];
    let (cluster, apps) = up::<4>(&settings, |_| {});
    let nodes = cluster.nodes();
    let stakes = async |epoch| {
        let validators = nodes[0].epoch(epoch).await.unwrap().unwrap().validators;
        Vec::from_iter(validators.into_iter().map(|validator| (validator.name, validator.stake)))
    };
    let keys = nodes[0].epoch(0).await.unwrap().unwrap().validators;
    let power = |node: usize, power: u64| format!("power:{}={power}", keys[node].proposal_key);
    let batch = Batch::from_iter([power(1, 2), power(3, 0), format!("power:{}=50", "ab".repeat(32))]);
    let slot = nodes[0].submit_batch_and_wait(batch, crate::support::PATIENCE).await.unwrap()[0].slot;
    cluster.kill(1);
    apps[1].restart_from_disk();
    cluster.start(1);

    let epoch =
        Http::send(&nodes[0], &format!("GET /v1/slot/{slot}"), &[], &[]).json()["epoch"].as_u64().unwrap();
    until_epoch(&nodes, epoch + 1).await;
    assert_eq!(stakes(epoch).await.len(), 4);
    assert_eq!(stakes(epoch + 1).await, [("node0".into(), 1), ("node1".into(), 2), ("node2".into(), 1)]);

    commit(&nodes[3], power(3, 1)).await;
    let next = epoch_of(&nodes[3]).await + 1;
    until_epoch(&nodes, next).await;
    assert_eq!(stakes(next).await.len(), 4);
    cluster.verify();
}
