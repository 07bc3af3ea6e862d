use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::future::{join_all, try_join};
use futures_util::stream::FuturesUnordered;
use tokio::time::timeout;

use crate::{Client, Committed, Error, Nodes, TxHash};

const SURVEY_TIMEOUT: Duration = Duration::from_secs(5);
/// How long the rest get once a witness set has accepted, in case a quick liar is not who it says.
const GRACE: Duration = Duration::from_secs(1);

type Stakes = BTreeMap<String, u64>;

/// Validators that together hold over a third of the stake. One of them is honest, so what they all
/// accept commits. [`Nodes::witnesses`] finds them; find them again when the validators change.
///
/// The names are the nodes' own word, and the stakes are those that most of the nodes give. So a
/// transaction goes to every validator among the nodes, not only to the fewest that would do.
#[derive(Clone, Debug)]
pub struct Witnesses {
    /// Each validator's name, and a node that answers to it. A name may be here twice, and counts once.
    members: Vec<(String, Nodes)>,
    stakes: Stakes,
}

impl Witnesses {
    pub(crate) async fn among(clients: &[Client], patience: Duration) -> Result<Self, Error> {
        let (mut members, mut lists, mut causes) = (Vec::new(), Vec::new(), Vec::new());
        for (client, answer) in clients.iter().zip(join_all(clients.iter().map(survey)).await) {
            match answer {
                Ok((name, stakes)) => {
                    members.extend(
                        name.map(|name| (name, Nodes::new([client.clone()]).with_patience(patience))),
                    );
                    lists.push(stakes);
                }
                Err(error) => causes.push(error),
            }
        }
        // In reverse, so that a tie goes to the node that was given first.
        let commonest =
            lists.iter().rev().max_by_key(|list| lists.iter().filter(|other| other == list).count());
        let Some(stakes) = commonest.cloned() else { return Err(Error::of_all(causes)) };
        let witnesses = Self { members, stakes };
        match witnesses.stake_of(&witnesses.members.iter().map(|(name, _)| name).collect()) {
            stake if stake >= witnesses.needed() => Ok(witnesses),
            stake => Err(Error::NoWitnessSet { stake, needed: witnesses.needed(), causes }),
        }
    }

    /// Sends a transaction to them all, and succeeds if a witness set accepts it.
    pub async fn submit(&self, tx: impl Into<Bytes>) -> Result<TxHash, Error> {
        let tx = &tx.into();
        let sends =
            self.members.iter().map(|(name, node)| async move { (name, node.submit(tx.clone()).await) });
        let mut sends: FuturesUnordered<_> = sends.collect();
        let (mut accepted, mut causes) = (BTreeSet::new(), Vec::new());
        while let Some((name, outcome)) = sends.next().await {
            match outcome {
                Ok(_) => accepted.extend([name]),
                Err(error) => causes.push(error),
            }
            if self.stake_of(&accepted) >= self.needed() {
                // Whether the rest answer in time changes nothing.
                let _ = timeout(GRACE, sends.count()).await;
                return Ok(TxHash::of(tx));
            }
        }
        Err(Error::NoWitnessSet { stake: self.stake_of(&accepted), needed: self.needed(), causes })
    }

    /// [`submit`](Self::submit), then waits until one of them says that it has committed.
    pub async fn submit_and_wait(&self, tx: impl Into<Bytes>, timeout: Duration) -> Result<Committed, Error> {
        let tx = tx.into();
        self.submit(tx.clone()).await?;
        let waits = self.members.iter().map(|(_, node)| node.submit_and_wait(tx.clone(), timeout));
        let (mut waits, mut causes) = (waits.collect::<FuturesUnordered<_>>(), Vec::new());
        while let Some(outcome) = waits.next().await {
            match outcome {
                Ok(committed) => return Ok(committed),
                Err(error) => causes.push(error),
            }
        }
        Err(Error::of_all(causes))
    }

    fn stake_of(&self, names: &BTreeSet<&String>) -> u64 {
        sum(names.iter().filter_map(|name| self.stakes.get(*name)))
    }

    fn needed(&self) -> u64 {
        sum(self.stakes.values()) / 3 + 1
    }
}

/// Saturates, as the stakes come from a node.
fn sum<'a>(stakes: impl Iterator<Item = &'a u64>) -> u64 {
    stakes.fold(0, |sum, stake| sum.saturating_add(*stake))
}

/// The node's name if it is a validator, and the stakes as it has them.
async fn survey(client: &Client) -> Result<(Option<String>, Stakes), Error> {
    let client = client.clone().with_timeout(client.timeout().min(SURVEY_TIMEOUT));
    let (status, set) = try_join(client.status(), client.validators()).await?;
    let stakes = set.validators.into_iter().map(|validator| (validator.name, validator.stake)).collect();
    Ok(((status.role == "validator").then_some(status.name), stakes))
}
