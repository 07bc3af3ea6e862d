//! A bank on an embedded cluster of four: `cargo run -p sheaf-node --example bank`.
//!
//! A transaction is `FROM TO AMOUNT NONCE`. A real bank would check a signature too.

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_node::{AppError, Application, Client, Cluster, CommittedSlot};

struct Bank {
    balances: BTreeMap<String, u64>,
    /// How many payments each account has made. One that is sent again is ignored.
    nonces: BTreeMap<String, u64>,
}

impl Bank {
    fn pay(&mut self, transaction: &[u8]) -> Option<()> {
        let words: Vec<&str> = str::from_utf8(transaction).ok()?.split(' ').collect();
        let [from, to, amount, nonce] = words[..] else { return None };
        let (amount, nonce): (u64, u64) = (amount.parse().ok()?, nonce.parse().ok()?);
        let rest = self.balances.get(from)?.checked_sub(amount)?;
        let next = self.nonces.entry(from.into()).or_default();
        (nonce == *next).then(|| {
            *next += 1;
            self.balances.insert(from.into(), rest);
            *self.balances.entry(to.into()).or_default() += amount;
        })
    }
}

impl Application for Bank {
    /// Nothing is kept on disk, so each start replays the whole log…
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(Some(0))
    }

    /// …which must therefore never be pruned.
    fn retain_from(&self) -> u64 {
        0
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        // A bad payment is in the log already, and every node ignores it alike.
        slot.transactions.iter().for_each(|transaction| _ = self.pay(transaction));
        Ok(())
    }

    fn query(&self, account: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        let balance = self.balances.get(String::from_utf8_lossy(account).as_ref());
        Ok(balance.map(|balance| balance.to_string().into()))
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(blake3::hash(&serde_json::to_vec(&(&self.balances, &self.nonces))?).as_bytes().into())
    }
}

async fn balance(node: &Client, account: &str) -> anyhow::Result<String> {
    Ok(String::from_utf8(node.kv(account).await?.unwrap_or_default())?)
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let open = |_home: &_| Ok(Bank { balances: [("alice".into(), 100)].into(), nonces: BTreeMap::new() });
    let mut cluster = Cluster::start(4, &[], open)?;
    let (nodes, patience) = (cluster.clients(), Duration::from_secs(60));

    nodes[0].submit_and_wait("alice bob 30 0", patience).await?;
    nodes[1].submit_and_wait("bob carol 500 0", patience).await?;
    cluster.stop(3)?;
    nodes[2].submit_and_wait("bob carol 10 0", patience).await?;
    cluster.restart(3)?;
    nodes[3].submit_and_wait("carol alice 1 0", patience).await?;

    for (account, expected) in [("alice", "71"), ("bob", "20"), ("carol", "9")] {
        assert_eq!(balance(&nodes[3], account).await?, expected);
        println!("{account} has {expected}");
    }
    Ok(())
}

#[test]
fn the_balances_add_up() -> anyhow::Result<()> {
    main()
}
