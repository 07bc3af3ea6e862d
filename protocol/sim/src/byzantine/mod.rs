//! Faulty validators, as filters between an honest node and the network. They do no I/O and read no clock.

mod alternate;
mod bad_coding;
mod bad_relay;
mod break_chain;
mod censor;
mod equivocate;
mod forge;
mod kit;
mod lag;
mod publication;
mod rivals;
mod split;
mod spoil;
mod starve;
#[cfg(test)]
mod tests;
mod withhold;

use std::time::Duration;

use sheaf_consensus::{Abridger, Audience, Message, Packet, Passage};
use sheaf_safety::{Refusal, Request, Response, SignedCheckpoint};
use sheaf_shred::Parcel;
use sheaf_types::{
    CheckpointVote, Committee, Digest, Signature, Signer, Slot, TreeHash, TreeHead, ValidatorIndex,
};

use self::alternate::Alternator;
use self::kit::Kit;
use self::publication::{Gatherer, Publication};
use self::starve::Starver;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Behaviour {
    /// Tells different peers different blocks, votes, tickets and timeouts.
    Equivocate,
    /// Sends to chosen peers only, or at the last moment, and answers no request.
    Withhold,
    /// Tries to end each slot before the honest blocks, and where an honest validator would be demoted.
    Censor,
    /// Sends bad signatures, unjustified votes, forged certificates, floods and replays.
    Spoil,
    /// Signs blocks with a broken link, seal or parent, and shows some peers a valid version first.
    BreakChain,
    /// Signs coding shreds that do not match its data, whatever its node's dissemination.
    BadCoding,
    /// Does not forward others' shreds, or not to all, or not in time. Harmless unless they relay.
    DropRelay,
    /// Alters others' shreds as it forwards them, and spreads altered copies of what it is sent directly.
    CorruptRelay,
    /// Sends false certificates that cost a pairing for each validator.
    Forge,
    /// Sends its blocks just inside the wait for them, to all or to a few, and helps with nothing.
    Lag,
    /// Keeps full blocks from one honest validator.
    Starve,
    /// Splits the honest inputs at its own block in every slot.
    Split,
    /// Lags or splits until it is deferred, behaves until it is forgiven, and relapses.
    Alternate,
}

/// A packet for the caller to send to each of `to`, after `delay`.
#[derive(Clone, Debug)]
pub struct Outgoing {
    pub to: Vec<ValidatorIndex>,
    pub packet: Packet,
    pub delay: Duration,
}

/// Makes a validator faulty. Pass it all that an honest node sends and receives, and send what it returns.
pub struct Byzantine {
    behaviour: Behaviour,
    kit: Kit,
    gatherer: Gatherer,
    starver: Starver,
    alternator: Alternator,
    /// This gives the behaviours whole votes, where peers send only the digest of their vector.
    abridger: Abridger,
    /// The last slot that the node has given an input, less the pipeline's depth, is certainly decided.
    decided: Slot,
}

impl Byzantine {
    /// `keys` holds `me`'s, and those of any accomplices. Accomplices that share a `seed` act together.
    pub fn new(
        behaviour: Behaviour,
        committee: Committee,
        me: ValidatorIndex,
        keys: impl IntoIterator<Item = (ValidatorIndex, Box<dyn Signer>)>,
        seed: u64,
    ) -> Self {
        let (abridger, decided) = (Abridger::new(committee.clone(), me), committee.opening().slot);
        Self {
            behaviour,
            abridger,
            decided,
            kit: Kit::new(committee, me, keys, seed),
            gatherer: Gatherer::default(),
            starver: Starver::default(),
            alternator: Alternator::default(),
        }
    }

    /// Takes over what the last epoch's filter saw, to replay it in this one.
    pub(crate) fn inherit(&mut self, earlier: Self) {
        self.kit.remembered = earlier.kit.remembered;
        self.alternator = earlier.alternator;
    }

    /// What to send instead of `packet`. For a block of its own, that comes with the last piece.
    pub fn outgoing(&mut self, audience: Audience, packet: Packet) -> Vec<Outgoing> {
        let to = audience.members(self.kit.me, &self.kit.committee);
        match packet {
            Packet::Piece(piece) if piece.proposer() == self.kit.me => {
                if let Some(block) = self.gatherer.add(Parcel { to, piece }, || self.kit.peers()) {
                    self.publish(block);
                }
            }
            Packet::Consensus(Message::Vote(vote)) => {
                let depth = self.kit.committee.parameters().pipeline_depth;
                self.decided = self.decided.max(vote.position.slot - depth);
                let passages = self.abridger.send(Audience::AllPeers, Message::Vote(vote.clone()));
                self.pass_on(to, Packet::Consensus(Message::Vote(vote)));
                self.hear(passages);
            }
            packet => self.pass_on(to, packet),
        }
        self.kit.take()
    }

    /// What to send on seeing `packet`, which the node should still be given.
    pub fn incoming(&mut self, from: ValidatorIndex, packet: &Packet) -> Vec<Outgoing> {
        match packet {
            Packet::Consensus(message) => {
                let passages = self.abridger.receive(from, message.clone(), self.decided);
                self.hear(passages)
            }
            packet => self.react(from, packet),
        }
        self.kit.take()
    }

    /// Alters a guardian's answers, so that its honest node never notices the signatures that a filter or a twin
    /// has made. Asked for its state, the guardian claims to have signed past every slot and checkpoint.
    pub fn cover_up(requests: &[Request], answers: &mut [Result<Response, Refusal>]) {
        if let ([Request::ConsensusState], [Ok(Response::State(state))]) = (requests, answers)
            && let Some(signer) = state.validator
        {
            let (slot, hash, signature) = (Slot(u64::MAX), Digest([0; 32]), Signature([0; 48]));
            let tree = TreeHead { size: state.signed_log_size(), root: TreeHash::empty() };
            let vote = CheckpointVote { slot, hash, signer, signature };
            (state.floor, state.checkpoint) =
                (slot, Some(SignedCheckpoint { vote, tree, ends_epoch: false }));
        }
    }

    fn hear(&mut self, passages: Vec<Passage>) {
        for passage in passages {
            if let Passage::Hear { from, message } = passage {
                self.react(from, &Packet::Consensus(message));
            }
        }
    }

    fn react(&mut self, from: ValidatorIndex, packet: &Packet) {
        let kit = &mut self.kit;
        // What accomplices send is not to be trusted, and it can sign for them anyway.
        if kit.is_accomplice(from) {
            return;
        }
        match (self.behaviour, kit.observe(packet)) {
            (Behaviour::Equivocate, Some(round)) => equivocate::on_quorum(kit, round),
            (Behaviour::Withhold, Some(round)) => withhold::on_quorum(kit, round),
            (Behaviour::Censor, Some(round)) => censor::on_quorum(kit, round),
            (Behaviour::Spoil, Some(round)) => spoil::on_quorum(kit, round),
            (Behaviour::Spoil, None) => kit.remember(packet),
            (
                Behaviour::Forge
                | Behaviour::Lag
                | Behaviour::Starve
                | Behaviour::Split
                | Behaviour::Alternate,
                _,
            ) => {}
            (Behaviour::CorruptRelay, _) => bad_relay::corrupt_unasked(kit, packet),
            (Behaviour::BreakChain | Behaviour::BadCoding | Behaviour::DropRelay, _) | (_, None) => {}
        }
    }

    fn publish(&mut self, block: Publication) {
        let kit = &mut self.kit;
        kit.observe_own_block(block.slot);
        match self.behaviour {
            Behaviour::Equivocate => equivocate::publish(kit, &block),
            Behaviour::Withhold => withhold::publish(kit, block),
            Behaviour::Censor => censor::publish(kit, &block),
            Behaviour::Spoil => spoil::publish(kit, &block),
            Behaviour::Lag => lag::publish(kit, &block),
            Behaviour::Starve => self.starver.publish(kit, &block),
            Behaviour::Split => split::publish(kit, &block),
            Behaviour::Alternate => self.alternator.publish(kit, &block),
            Behaviour::Forge => forge::publish(kit, &block),
            Behaviour::BreakChain => break_chain::publish(kit, &block),
            Behaviour::BadCoding => bad_coding::publish(kit, &block),
            Behaviour::DropRelay | Behaviour::CorruptRelay => kit.post(&block.parcels, &block.audience),
        }
    }

    /// Any piece here is another validator's shred, on its way down a tree.
    fn pass_on(&mut self, to: Vec<ValidatorIndex>, packet: Packet) {
        let kit = &mut self.kit;
        if let Packet::Consensus(message) = &packet {
            kit.learn_from(message);
        }
        match (self.behaviour, packet) {
            (Behaviour::Equivocate, packet) => equivocate::outgoing(kit, to, packet),
            (Behaviour::Withhold, packet) => withhold::outgoing(kit, to, packet),
            (Behaviour::Censor, packet) => censor::outgoing(kit, to, packet),
            (Behaviour::Spoil, packet) => spoil::outgoing(kit, to, packet),
            (Behaviour::Lag | Behaviour::Starve | Behaviour::Split, packet) => lag::outgoing(kit, to, packet),
            (Behaviour::Alternate, packet) => self.alternator.outgoing(kit, to, packet),
            (Behaviour::DropRelay, Packet::Piece(piece)) => bad_relay::drop_shred(kit, to, piece),
            (Behaviour::CorruptRelay, Packet::Piece(piece)) => bad_relay::corrupt_shred(kit, to, piece),
            (_, packet) => kit.send(to, packet),
        }
    }
}
