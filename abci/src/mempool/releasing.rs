//! Lets held transactions into this node's lane as it gets room: in their order, or in PrepareProposal's.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use bytes::Bytes;
use sheaf_comet::{Accusation, proto_time};
use sheaf_ledger::{Standing, Transaction};
use sheaf_types::TxId;

use super::NodeMempool;
use crate::consensus::ConsensusConnection;
use crate::proto::{ExtendedCommitInfo, RequestPrepareProposal};
use crate::{Error, Gateway};

/// PrepareProposal is shown at most this much.
const MAX_OFFERED_BYTES: usize = 32 << 20;
/// After PrepareProposal the application has this many times as long for its other work.
const REST_FACTOR: u32 = 4;

#[derive(Default)]
pub(crate) struct Releaser {
    rests_until: Option<Instant>,
}

/// The block for which PrepareProposal is asked.
pub(crate) struct NextBlock {
    pub height: u64,
    pub time: Duration,
}

impl Releaser {
    /// Call this between blocks. A connection that fails is dropped.
    pub fn step(&mut self, gateway: &Gateway, consensus: &mut Option<ConsensusConnection>, next: NextBlock) {
        let Some(node) = gateway.checks.node() else { return };
        if !gateway.checks.settings.prepares_proposals {
            return release_in_order(gateway, node.as_ref());
        }
        let (began, is_due) = (Instant::now(), self.rests_until.is_none_or(|until| until <= Instant::now()));
        let Some(connection) = consensus.as_mut().filter(|_| is_due && node.is_proposing()) else { return };
        if let Err(error) = release_as_prepared(gateway, node.as_ref(), connection, next) {
            tracing::warn!("PrepareProposal failed, so this node's transactions wait: {error}");
            *consensus = None;
        }
        self.rests_until = Some(Instant::now() + began.elapsed() * REST_FACTOR);
    }
}

fn release_in_order(gateway: &Gateway, node: &dyn NodeMempool) {
    let state = &mut *gateway.checks.state.lock();
    if state.is_gate_shut {
        node.at_gate(&mut |mempool| {
            // Some may have passed CheckTx and not reached the mempool yet, and an open gate would not count them.
            if mempool.release_while(|id| state.set.try_release(id)) && state.set.try_release_all() {
                mempool.open_gate();
                state.is_gate_shut = false;
            }
        });
    }
}

fn release_as_prepared(
    gateway: &Gateway,
    node: &dyn NodeMempool,
    connection: &mut ConsensusConnection,
    next: NextBlock,
) -> Result<(), Error> {
    let Some(offer) = Offer::gather(gateway, node) else { return Ok(()) };
    let request = RequestPrepareProposal {
        max_tx_bytes: offer.max_bytes as i64,
        txs: offer.transactions,
        local_last_commit: Some(ExtendedCommitInfo::default()),
        height: next.height as i64,
        time: Some(proto_time(next.time)),
        ..Default::default()
    };
    let answer = connection.call(request)?.txs.into_iter().map(Transaction::from);
    let mut chosen: Vec<Transaction> = answer.filter(|each| !Accusation::is_one(&each.bytes)).collect();
    let returned: HashSet<TxId> = chosen.iter().map(|each| each.id).collect();
    let standings = node.standings(&Vec::from_iter(chosen.iter().map(|each| each.id)));
    let (mut standings, mut state) = (standings.into_iter(), gateway.checks.state.lock());
    chosen.retain(|each| standings.next() == Some(Standing::New) || offer.held.contains(&each.id));
    let fitting = chosen.iter().take_while(|Transaction { id, bytes }| {
        // What the application has added takes room too, though nothing tells its gas.
        if !state.set.accepts(id) {
            state.set.insert(*id, Bytes::copy_from_slice(bytes), 0);
        }
        state.set.try_release(id)
    });
    chosen.truncate(fitting.count());
    drop(state);
    if !chosen.is_empty() {
        node.release_first(chosen);
    }
    if offer.has_room_for_all {
        gateway.refuse(offer.held.difference(&returned).copied().collect());
    }
    Ok(())
}

struct Offer {
    /// Those that are on their way come first, as the application judges the rest from its last Commit.
    transactions: Vec<Bytes>,
    held: HashSet<TxId>,
    max_bytes: u64,
    /// If so, whatever the application leaves out it does not want.
    has_room_for_all: bool,
}

impl Offer {
    /// Returns `None` if there is nothing new to ask about.
    fn gather(gateway: &Gateway, node: &dyn NodeMempool) -> Option<Self> {
        let (state, mut held) = (&mut *gateway.checks.state.lock(), Vec::new());
        if !state.has_news {
            return None;
        }
        node.at_gate(&mut |mempool| held.extend(mempool.held()));
        // One that has been checked may not have reached the mempool yet.
        let unreleased = state.set.transactions().filter(|(id, _)| !state.set.is_released(id)).count();
        let (held, unchecked): (Vec<_>, Vec<_>) =
            held.into_iter().partition(|each| state.set.accepts(&each.id));
        state.has_news = held.len() < unreleased;
        // These are evidence, or were accepted before a restart at which the application was away.
        if !unchecked.is_empty() {
            node.release_first(unchecked);
        }
        let held_ids: HashSet<TxId> = held.iter().map(|each| each.id).collect();
        let on_their_way =
            state.set.transactions().filter(|(id, _)| state.set.is_released(id) && !held_ids.contains(id));
        let mut transactions: Vec<Bytes> = on_their_way.map(|(_, bytes)| bytes.clone()).collect();
        let (mut bytes, ahead) = (transactions.iter().map(Bytes::len).sum::<usize>(), transactions.len());
        let fitting = held.iter().take_while(|each| {
            let has_room = bytes <= MAX_OFFERED_BYTES;
            bytes += each.bytes.len();
            has_room
        });
        transactions.extend(fitting.map(|each| each.bytes.clone()));
        let offered = transactions.len() - ahead;
        let has_room_for_all = offered == held.len() && state.set.has_room_for_all();
        (offered > 0).then_some(Self {
            transactions,
            held: held_ids,
            max_bytes: state.set.limits().bytes,
            has_room_for_all,
        })
    }
}
