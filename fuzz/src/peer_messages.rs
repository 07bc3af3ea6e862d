//! Frames from peers, decoded as the node does it and handed to a replica.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_consensus::{
    Abridger, Audience, BlockRequest, Event, Manifest, Message, Offer, Pacing, Packet, PacketLimits, Passage,
    Recovered, Replica, RestoreMessage, SignedBefore, SyncMessage,
};
use sheaf_fixtures::{Network, SLOT, at, group, ids, later, skips};
use sheaf_shred::Block;
use sheaf_types::{
    CheckpointVote, Committee, Digest, Epoch, Parameters, Slot, Ticket, Time, ValidatorIndex, Vote, decode,
    encode,
};

use crate::certificates::epoch_end;
use crate::credulous::{COMMITTEE, SIGNATURE};

/// The sender, whether it came on the sync stream, and the frame.
pub(crate) type Frame = (u8, bool, Bytes);

pub fn run(bytes: &[u8]) -> bool {
    run_on(&COMMITTEE, bytes)
}

pub(crate) fn run_on(committee: &Committee, bytes: &[u8]) -> bool {
    let (Ok(frames), me) = (decode::<Vec<Frame>>(bytes), ValidatorIndex(0)) else { return false };
    let pacing = Pacing {
        slot_interval: Duration::from_millis(35),
        idle_interval: Duration::from_secs(1),
        is_steady: false,
    };
    let mut replica = Replica::new(committee.clone(), me, pacing, Recovered::default(), Time::default());
    let (mut abridger, mut now) = (Abridger::new(committee.clone(), me), Time::default());
    let signed = SignedBefore { last_proposal: Slot::GENESIS, messages: Vec::new(), last_checkpoint: None };
    for event in
        (1..=4).map(|peer| Event::Connected(ValidatorIndex(peer))).chain([Event::GuardianReady(signed)])
    {
        replica.handle(event, now);
    }
    frames.into_iter().all(|(sender, is_sync, frame)| {
        // Three validators and a guest.
        let events = events(ValidatorIndex(u16::from(sender % 4) + 1), is_sync, &frame, &mut abridger);
        now = now + Duration::from_millis(200);
        events.map(|events| events.into_iter().for_each(|event| drop(replica.handle(event, now)))).is_some()
    })
}

fn events(from: ValidatorIndex, is_sync: bool, frame: &Bytes, abridger: &mut Abridger) -> Option<Vec<Event>> {
    Some(match Packet::split(frame)? {
        (RestoreMessage::EPOCH, bytes) => RestoreMessage::decode(&bytes).map(|_| Vec::new())?,
        (_, bytes) if is_sync => match SyncMessage::decode(&bytes, &PacketLimits::new(&COMMITTEE))? {
            SyncMessage::Decisions(decisions) => vec![Event::DecisionsFetched { from, decisions }],
            SyncMessage::Checkpoint(checkpoint) => vec![Event::Announced { from, checkpoint }],
            _ => Vec::new(),
        },
        (_, bytes) => {
            let passages = abridger.receive(from, decode(&bytes).ok()?, Slot::GENESIS).into_iter();
            let heard = passages.filter_map(|passage| match passage {
                Passage::Hear { from, message } => Some(Event::Message { from, message }),
                Passage::Send { .. } => None,
            });
            heard.collect()
        }
    })
}

pub fn seeds() -> Vec<Vec<u8>> {
    let network = Network::fast();
    let end = Arc::new(epoch_end(&network));
    let wish = BlockRequest { block: network.committee.opening_tips()[1], down_to: SLOT };
    let sync = [
        SyncMessage::GetDecisions { after: SLOT },
        SyncMessage::Decisions(vec![network.unanimous(at(1, 2), ids("abcd"))]),
        SyncMessage::GetBlocks(vec![wish]),
        SyncMessage::Blocks(vec![Block { sets: Vec::new(), seal: None }]),
        SyncMessage::Checkpoint(end.clone()),
        SyncMessage::Forward(vec!["a=1".into()]),
    ];
    let restore = [
        RestoreMessage::GetEnds(Epoch(1)),
        RestoreMessage::Ends { ends: vec![end], first_epoch: Epoch(2) },
        RestoreMessage::GetManifest(Epoch(3)),
        RestoreMessage::Manifest(Offer::Ready(
            Manifest { epoch: Epoch(3), chunks: vec![Digest([4; 32])] }.into(),
        )),
        RestoreMessage::Manifest(Offer::Preparing(Epoch(3))),
        RestoreMessage::Manifest(Offer::Absent(Epoch(3))),
        RestoreMessage::GetChunk { epoch: Epoch(3), index: 5 },
        RestoreMessage::Chunk { index: 5, bytes: "six".into() },
    ];
    let bulk = sync
        .map(|message| Packet::Sync(message).encode(Epoch(0)))
        .into_iter()
        .chain(restore.map(|each| each.encode()));
    let mut runs: Vec<Vec<Frame>> = bulk.map(|frame| vec![(0, true, frame.into())]).collect();
    let from = |sender: u8| {
        messages(&network, sender)
            .into_iter()
            .map(move |message| (sender - 1, false, Packet::Consensus(message).encode(Epoch(0)).into()))
    };
    // Each kind of message from all three peers, so that quorums form; and then all that one peer says.
    let kinds = 0..messages(&network, 1).len();
    runs.extend(kinds.map(|kind| (1..=3).filter_map(|sender| from(sender).nth(kind)).collect()));
    runs.push(from(1).collect());
    runs.iter().map(encode).collect()
}

fn messages(network: &Network, sender: u8) -> Vec<Message> {
    let (signer, signature, best) =
        (ValidatorIndex(sender.into()), SIGNATURE, network.output(2, later(1, "a-")));
    let vote = |position, vector, justification| {
        Message::Vote(Vote { position, vector, justification, signer, signature })
    };
    // Only a large committee abridges.
    let mut abridger = Abridger::new(Network::new(&[1; 10], Parameters::default()).committee, signer);
    let briefs = abridger.send(Audience::AllPeers, vote(at(1, 1), ids("abcdefghij"), None)).into_iter();
    let briefs = briefs.map(|(Passage::Send { message, .. } | Passage::Hear { message, .. })| message);
    let whole = [
        Message::Status { decided: SLOT },
        vote(at(1, 1), ids("a-cd"), None),
        vote(at(1, 2), ids("a-cd"), Some(network.after(1, [group("a-cd", &[1, 2, 3])]))),
        Message::Ticket(Ticket::Certified(best.clone())),
        Message::Timeout(network.timeout(sender.into(), network.output(3, skips(2)), best)),
        Message::Decision(network.unanimous(at(1, 2), ids("abcd"))),
        Message::MissingBlock(SLOT),
        Message::Checkpoint(CheckpointVote { slot: SLOT, hash: Digest([3; 32]), signer, signature }),
        Message::Input { slot: SLOT, vector: ids("abcd") },
    ];
    whole.into_iter().chain(briefs).collect()
}
