//! Serves stored decisions and blocks to peers, and takes in what they send in bulk.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use actix::{Actor, AsyncContext, Context, Handler, Message};
use bytes::Bytes;
use sheaf_consensus::{
    BlockRequest, Event, MAX_BLOCKS_PER_REPAIR, Packet, PacketLimits, ServingLimit, SyncMessage, SyncRequest,
};
use sheaf_net::{Channel, FrameLimits, Permit};
use sheaf_shred::Block;
use sheaf_types::{Ed25519Key, Epoch, Time, ValidatorIndex, encoded_size};

use crate::router::Received;
use crate::vetter::{Occasion, Vet};
use crate::wiring::{Enter, Wiring};

pub(crate) struct Repair {
    pub peer: ValidatorIndex,
    pub wishes: Vec<BlockRequest>,
}

pub(crate) struct Serve {
    pub epoch: Epoch,
    pub key: Ed25519Key,
    pub request: SyncRequest,
    /// Kept while the request waits, so a peer cannot pile them up.
    pub permit: Option<Permit>,
}

impl Message for Repair {
    type Result = ();
}

impl Message for Serve {
    type Result = ();
}

pub(crate) struct SyncActor {
    /// The last request to each peer. Only these blocks are taken from it.
    asked: BTreeMap<ValidatorIndex, Vec<BlockRequest>>,
    limit: ServingLimit,
    /// The limit's time zero.
    started: Instant,
    wiring: Arc<Wiring>,
}

impl SyncActor {
    pub fn new(wiring: Arc<Wiring>) -> Self {
        let limit = ServingLimit::new(wiring.traffic.serve_rate);
        Self { asked: BTreeMap::new(), limit, started: Instant::now(), wiring }
    }

    fn serve(&mut self, serve: Serve, ctx: &mut Context<Self>) {
        let (wiring, now) = (&self.wiring, Time(self.started.elapsed()));
        let delay = self.limit.delay(&serve.key, now);
        if !delay.is_zero() {
            wiring.metrics.throttled.inc();
            ctx.run_later(delay, move |actor, ctx| actor.serve(serve, ctx));
            return;
        }
        let Serve { epoch, key, request, permit } = serve;
        let Some(answer) = wiring.or_halt(request.answer(epoch, wiring.store.as_ref())).flatten() else {
            return;
        };
        self.limit.charge(key, encoded_size(&answer), now);
        let peer = wiring.roster.read().number(&key).filter(|_| epoch == wiring.committee.epoch());
        if let Some(peer) = peer {
            wiring.send_sync(peer, answer);
        } else {
            let frame = Bytes::from(Packet::Sync(answer).encode(epoch));
            // An earlier epoch may have allowed larger blocks.
            wiring.network.raise_limits(FrameLimits { votes: 1, shreds: 1, sync: frame.len() });
            wiring.network.send(key.0, Channel::Sync, frame);
        }
        drop(permit);
    }

    fn take_blocks(&mut self, from: ValidatorIndex, blocks: Vec<Block>) {
        let Some(mut asked) = self.asked.remove(&from) else {
            return self.wiring.metrics.count_drop("unasked");
        };
        for block in blocks.into_iter().take(MAX_BLOCKS_PER_REPAIR) {
            let Ok(block) = block.validate(&self.wiring.committee) else {
                self.wiring.metrics.count_drop("malformed");
                break;
            };
            if BlockRequest::grant(&mut asked, block.header()) {
                self.wiring.metrics.repaired.inc();
                self.wiring.write_block(Arc::new(block));
            }
        }
        // Queued behind the blocks, so that the replica hears of them first.
        self.wiring.write(Vec::new(), move |wiring| wiring.tell_replica(Event::RepairAnswered(from)));
    }
}

impl Actor for SyncActor {
    type Context = Context<Self>;
}

impl Handler<Enter> for SyncActor {
    type Result = ();

    fn handle(&mut self, Enter(wiring): Enter, _: &mut Context<Self>) {
        self.asked.clear();
        self.wiring = wiring;
    }
}

impl Handler<Serve> for SyncActor {
    type Result = ();

    fn handle(&mut self, serve: Serve, ctx: &mut Context<Self>) {
        self.serve(serve, ctx);
    }
}

impl Handler<Repair> for SyncActor {
    type Result = ();

    fn handle(&mut self, Repair { peer, wishes }: Repair, _: &mut Context<Self>) {
        let (wiring, mut absent) = (&self.wiring, Vec::new());
        for wish in wishes {
            // A block that the store shows is durable: the replica has only forgotten its header.
            match wiring.or_halt(wiring.store.block(&wiring.committee, &wish.block)).flatten() {
                Some(stored) => wiring.tell_replica(Event::BlockStored(*stored.header())),
                None => absent.push(wish),
            }
        }
        if absent.is_empty() {
            return wiring.tell_replica(Event::RepairAnswered(peer));
        }
        self.asked.insert(peer, absent.clone());
        wiring.send_sync(peer, SyncMessage::GetBlocks(absent));
    }
}

impl Handler<Received> for SyncActor {
    type Result = ();

    fn handle(&mut self, Received { epoch, key, from, bytes, permit }: Received, ctx: &mut Context<Self>) {
        let wiring = self.wiring.clone();
        let Some(message) = SyncMessage::decode(&bytes, &PacketLimits::new(&wiring.committee)) else {
            return wiring.metrics.count_drop("malformed");
        };
        match message {
            SyncMessage::GetDecisions { after } => {
                self.serve(Serve { epoch, key, request: SyncRequest::DecisionsAfter(after), permit }, ctx)
            }
            SyncMessage::GetBlocks(wanted) => {
                self.serve(Serve { epoch, key, request: SyncRequest::Blocks(wanted), permit }, ctx)
            }
            SyncMessage::Forward(transactions) => {
                wiring.vetter.do_send(Vet { transactions, occasion: Occasion::Forwarded, _permit: permit });
            }
            _ if epoch != wiring.committee.epoch() => wiring.metrics.count_drop("stale"),
            SyncMessage::Blocks(blocks) => self.take_blocks(from, blocks),
            SyncMessage::Decisions(decisions) => {
                wiring.tell_replica_holding(Event::DecisionsFetched { from, decisions }, permit);
            }
            SyncMessage::Checkpoint(checkpoint) => {
                wiring.tell_replica_holding(Event::Announced { from, checkpoint }, permit);
            }
        }
    }
}
