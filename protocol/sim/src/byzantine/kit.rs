//! What every faulty behaviour works with.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use fastrand::Rng;
use sheaf_consensus::{Message, Packet};
use sheaf_shred::{Block, Parcel, Shredder};
use sheaf_types::{BlockRef, Committee, Position, Round, Signer, Slot, ValidatorIndex, Vote};

use super::Outgoing;
use crate::Forge;
use crate::chance::seeded;
use crate::timeline::slot_of;

const REMEMBERED_PACKETS: usize = 64;

/// What the accomplices have agreed to do in one slot.
pub(super) struct Plot {
    /// The honest validators, of which the first `favoured` are told one thing and the rest another.
    honest: Vec<ValidatorIndex>,
    favoured: usize,
    /// Which of a behaviour's tactics to use, modulo their number.
    pub tactic: u8,
}

impl Plot {
    /// Those of `peers` that are favoured, accomplices included, and the others.
    pub fn split(&self, peers: &[ValidatorIndex]) -> (Vec<ValidatorIndex>, Vec<ValidatorIndex>) {
        peers.iter().partition(|peer| !self.honest[self.favoured..].contains(peer))
    }

    /// Returns those of `peers` that are accomplices or in one half of the honest validators, and the others.
    pub fn halves(&self, peers: &[ValidatorIndex]) -> (Vec<ValidatorIndex>, Vec<ValidatorIndex>) {
        peers.iter().partition(|peer| !self.honest[self.honest.len() / 2..].contains(peer))
    }

    /// Returns as many honest validators as are not yet a witness set.
    pub fn few(&self, committee: &Committee) -> Vec<ValidatorIndex> {
        let mut stake = 0;
        let few = self.honest.iter().copied().take_while(|each| {
            stake += committee.stake(*each);
            stake < committee.witness()
        });
        few.collect()
    }

    /// One of the favoured.
    pub fn chosen(&self) -> Vec<ValidatorIndex> {
        self.honest.iter().copied().take(1).collect()
    }
}

pub(super) struct Kit {
    pub committee: Committee,
    pub me: ValidatorIndex,
    pub forge: Forge,
    pub shredder: Shredder,
    pub rng: Rng,
    /// The second version of each recent block.
    pub rivals: BTreeMap<Slot, (Option<BlockRef>, Block)>,
    /// Others' packets, oldest first, to replay.
    pub remembered: VecDeque<Packet>,
    seed: u64,
    /// The rounds on whose quorum it has acted.
    acted_on: BTreeSet<Position>,
    newest_own_block: Slot,
    outgoing: Vec<Outgoing>,
}

impl Kit {
    pub fn new(
        committee: Committee,
        me: ValidatorIndex,
        keys: impl IntoIterator<Item = (ValidatorIndex, Box<dyn Signer>)>,
        seed: u64,
    ) -> Self {
        Self {
            forge: Forge::new(committee.clone(), keys),
            shredder: Shredder::new(committee.clone()),
            rng: seeded("sheaf/sim-byzantine", &(seed, me)),
            rivals: BTreeMap::new(),
            remembered: VecDeque::new(),
            acted_on: BTreeSet::new(),
            newest_own_block: Slot::GENESIS,
            outgoing: Vec::new(),
            committee,
            me,
            seed,
        }
    }

    pub fn peers(&self) -> Vec<ValidatorIndex> {
        self.committee.validators().filter(|peer| *peer != self.me).collect()
    }

    pub fn is_accomplice(&self, validator: ValidatorIndex) -> bool {
        self.forge.key(validator).is_some()
    }

    /// Some adversaries keep to one plot for a while, and some change it with every slot.
    pub fn plot(&self, slot: Slot) -> Plot {
        let span = [1, 1, 4, 32][(self.seed % 4) as usize];
        let mut rng = seeded("sheaf/sim-plot", &(self.seed, slot.0 / span));
        let mut honest: Vec<_> =
            self.committee.validators().filter(|other| !self.is_accomplice(*other)).collect();
        rng.shuffle(&mut honest);
        let favoured = if honest.len() > 1 { rng.usize(1..honest.len()) } else { honest.len() };
        Plot { honest, favoured, tactic: rng.u8(..) }
    }

    /// Returns which of `count` ways the accomplices keep to for the whole run.
    pub fn temperament(&self, count: u64) -> u64 {
        self.seed % count
    }

    pub fn plot_for(&self, packet: &Packet) -> Plot {
        self.plot(slot_of(packet).unwrap_or(self.newest_own_block))
    }

    pub fn observe_own_block(&mut self, slot: Slot) {
        if slot > self.newest_own_block {
            self.newest_own_block = slot;
            let oldest = slot - 2 * self.committee.parameters().pipeline_depth - 2;
            self.forge.forget_before(oldest);
            self.rivals = self.rivals.split_off(&oldest);
            self.acted_on.retain(|position| position.slot >= oldest);
        }
    }

    /// Gives the round that this packet lets it certify: at the first chance or, in other slots, once it
    /// has every vote to choose from.
    pub fn observe(&mut self, packet: &Packet) -> Option<Position> {
        let Packet::Consensus(message) = packet else { return None };
        self.learn_from(message);
        let Message::Vote(Vote { position, .. }) = message else { return None };
        let is_hasty = (self.seed ^ position.slot.0).is_multiple_of(2);
        let needed = if is_hasty { self.committee.quorum() } else { self.committee.total_stake() };
        (self.forge.stake_at(*position) >= needed && self.acted_on.insert(*position)).then_some(*position)
    }

    pub fn remember(&mut self, packet: &Packet) {
        if self.rng.u8(..8) == 0 {
            self.remembered.truncate(REMEMBERED_PACKETS);
            self.remembered.push_front(packet.clone());
        }
    }

    /// The round after `position`, unless that is a view's last.
    pub fn next_round(&self, position: Position) -> Option<Position> {
        Some(position.in_round(position.round + 1)).filter(|next| self.committee.stage(*next).is_some())
    }

    /// A vote that honest nodes will count, for whatever can be justified.
    pub fn random_vote(&mut self, position: Position) -> Option<Vote> {
        let vector = match position.round {
            Round::FIRST => self.forge.random_vector(position, &mut self.rng)?,
            _ => self.forge.random_justification(position, &mut self.rng)?.vector(&self.committee).ok()?,
        };
        self.forge.vote(self.me, position, vector)
    }

    pub fn send(&mut self, to: Vec<ValidatorIndex>, packet: Packet) {
        self.send_late(to, packet, Duration::ZERO);
    }

    /// Sends each parcel to those of its addressees that are `among` these.
    pub fn post(&mut self, parcels: &[Parcel], among: &[ValidatorIndex]) {
        self.post_late(parcels, among, Duration::ZERO);
    }

    pub fn post_late(&mut self, parcels: &[Parcel], among: &[ValidatorIndex], delay: Duration) {
        for Parcel { to, piece } in parcels {
            let to = to.iter().copied().filter(|peer| among.contains(peer)).collect();
            self.send_late(to, Packet::Piece(piece.clone()), delay);
        }
    }

    pub fn say(&mut self, to: Vec<ValidatorIndex>, message: Option<Message>) {
        message.into_iter().for_each(|message| self.send(to.clone(), Packet::Consensus(message)));
    }

    pub fn send_late(&mut self, to: Vec<ValidatorIndex>, packet: Packet, delay: Duration) {
        if !to.is_empty() {
            self.outgoing.push(Outgoing { to, packet, delay });
        }
    }

    pub fn take(&mut self) -> Vec<Outgoing> {
        std::mem::take(&mut self.outgoing)
    }

    pub fn learn_from(&mut self, message: &Message) {
        match message {
            Message::Vote(vote) => self.forge.observe(vote),
            Message::Timeout(timeout) => self.forge.observe_timeout(timeout),
            Message::Ticket(ticket) => self.forge.observe_output(ticket.best().clone()),
            _ => {}
        }
    }
}
