use std::sync::Arc;

use serde_json::{Value, json};
use sheaf_client::{EpochProof, Error, LightClient, ProofError, Waypoint};

use crate::chain::{Chain, tx, tx_proof};
use crate::mock::{Mock, ok, refusal};

type Lie = fn(&mut EpochProof);

/// Gives each of `claims` in turn and then the last for ever, and epoch proofs three links at a time.
async fn node(chain: &Arc<Chain>, mut claims: Vec<Value>, tamper: Lie) -> Mock {
    let chain = chain.clone();
    Mock::new(move |path| {
        match path.strip_prefix("/v1/epoch-proof?waypoint=").map(|text| chain.epoch_of(text)) {
            None => ok(if claims.len() > 1 { claims.remove(0) } else { claims[0].clone() }),
            Some(None) => refusal(404, "not_found", 0),
            Some(Some(from)) => {
                let mut page = chain.epoch_proof(from, 3);
                tamper(&mut page);
                ok(json!(page))
            }
        }
    })
    .await
}

async fn failure(light: &mut LightClient) -> ProofError {
    match light.verify(&tx(1)).await {
        Err(Error::Unproved { cause, .. }) => cause,
        outcome => panic!("{outcome:?}"),
    }
}

#[tokio::test]
async fn it_walks_page_by_page_to_the_checkpoints_epoch_and_starts_there_next_time() {
    let chain = Arc::new(Chain::with_ended_epochs(8));
    let node = node(&chain, vec![tx_proof(1, &chain.within(6))], |_| ()).await;
    let mut light = LightClient::new(node.client.clone(), chain.waypoint(0));

    let (verified, proof) = light.prove(&tx(1)).await.unwrap().unwrap();
    assert_eq!((verified.index, light.waypoint()), (1, chain.waypoint(6)));
    assert_eq!(json!(proof)["epochs"], json!(chain.epoch_proof(0, 6)));
    assert_eq!(proof.verify(&tx(1), chain.waypoint(0)), Ok(verified.clone()));
    assert_eq!(node.requests_for("/v1/epoch-proof"), 3);

    assert_eq!(light.verify(&tx(1)).await.unwrap(), Some(verified));
    assert_eq!(node.requests_for("/v1/epoch-proof"), 4);
}

#[tokio::test]
async fn a_checkpoint_that_ends_its_epoch_becomes_the_waypoint_and_still_proves() {
    let chain = Arc::new(Chain::with_ended_epochs(2));
    let node = node(&chain, vec![tx_proof(1, &chain.ends[1])], |_| ()).await;
    let mut light = LightClient::new(node.client, chain.waypoint(1));
    for from in [1, 2] {
        let (verified, proof) = light.prove(&tx(1)).await.unwrap().unwrap();
        assert_eq!(light.waypoint(), chain.waypoint(2));
        assert_eq!(proof.verify(&tx(1), chain.waypoint(from)), Ok(verified));
    }
}

#[tokio::test]
async fn a_checkpoint_from_before_the_waypoint_is_asked_for_again_and_never_accepted() {
    let chain = Arc::new(Chain::with_ended_epochs(2));
    let (old, new) = (tx_proof(1, &chain.within(1)), tx_proof(1, &chain.within(2)));
    let catching_up = node(&chain, vec![old.clone(), new], |_| ()).await;
    let verified = LightClient::new(catching_up.client, chain.waypoint(2)).verify(&tx(1)).await;
    assert_eq!(verified.unwrap().unwrap().index, 1);

    let mut light = LightClient::new(node(&chain, vec![old], |_| ()).await.client, chain.waypoint(2));
    assert_eq!((failure(&mut light).await, light.waypoint()), (ProofError::Stale, chain.waypoint(2)));
}

#[tokio::test]
async fn a_node_that_withholds_or_forges_epochs_moves_the_waypoint_nowhere() {
    let chain = Arc::new(Chain::with_ended_epochs(3));
    let lies: [(Lie, &str); 4] = [
        (|page| page.checkpoints.clear(), "stops at epoch 0"),
        (|page| drop(page.checkpoints.remove(1)), "should end epoch 1"),
        (|page| page.checkpoints[2].checkpoint.log_size += 1, "signature does not verify"),
        (|page| page.genesis.as_mut().unwrap().validators[0].stake = 100, "does not include the waypoint"),
    ];
    for (lie, expected) in lies {
        let node = node(&chain, vec![tx_proof(1, &chain.within(3))], lie).await;
        let mut light = LightClient::new(node.client, chain.waypoint(0));
        let cause = failure(&mut light).await.to_string();
        assert!(cause.contains(expected), "{cause}");
        assert_eq!(light.waypoint(), chain.waypoint(0));
    }
}

#[tokio::test]
async fn an_unknown_waypoint_is_an_error_and_an_unknown_transaction_is_not() {
    let chain = Arc::new(Chain::with_ended_epochs(0));
    let wrong = Waypoint { log_size: 9, ..chain.waypoint(0) };
    let node = node(&chain, vec![tx_proof(1, &chain.within(0))], |_| ()).await;
    assert_eq!(failure(&mut LightClient::new(node.client, wrong)).await, ProofError::UnknownWaypoint(wrong));

    let empty = Mock::new(|_| refusal(404, "not_found", 0)).await;
    assert_eq!(LightClient::new(empty.client, chain.waypoint(0)).verify(&tx(1)).await.unwrap(), None);
}

#[tokio::test]
async fn an_endless_answer_is_cut_off() {
    let node = Mock::new(|_| ok(json!("")) + &" ".repeat(97 << 20)).await;
    assert!(node.client.epoch_proof(0).await.unwrap_err().to_string().contains("over 96 MiB"));
    assert!(node.client.stream(0).next().await.unwrap_err().to_string().contains("longer than any entry"));
}
