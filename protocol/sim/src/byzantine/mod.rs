//! Faulty validators, as filters between an honest node and the network. They do no I/O and read no clock.

mod censor;
mod equivocate;
mod kit;
mod rivals;
mod spoil;
mod withhold;

use std::time::Duration;

use sheaf_consensus::{Audience, Packet};
use sheaf_types::{Committee, Signer, ValidatorIndex};

use self::kit::Kit;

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
        Self { behaviour, kit: Kit::new(committee, me, keys, seed) }
    }

    /// What to send instead of `packet`.
    pub fn outgoing(&mut self, audience: Audience, packet: Packet) -> Vec<Outgoing> {
        let kit = &mut self.kit;
        let to = match audience {
            Audience::AllPeers => kit.peers(),
            Audience::Peer(peer) => vec![peer],
        };
        kit.observe_own(&packet);
        match self.behaviour {
            Behaviour::Equivocate => equivocate::outgoing(kit, to, packet),
            Behaviour::Withhold => withhold::outgoing(kit, to, packet),
            Behaviour::Censor => censor::outgoing(kit, to, packet),
            Behaviour::Spoil => spoil::outgoing(kit, to, packet),
        }
        kit.take()
    }

    /// What to send on seeing `packet`, which the node should still be given.
    pub fn incoming(&mut self, from: ValidatorIndex, packet: &Packet) -> Vec<Outgoing> {
        let kit = &mut self.kit;
        // What accomplices send is not to be trusted, and it can sign for them anyway.
        if kit.is_accomplice(from) {
            return Vec::new();
        }
        match (self.behaviour, kit.observe(packet)) {
            (Behaviour::Equivocate, Some(round)) => equivocate::on_quorum(kit, round),
            (Behaviour::Withhold, Some(round)) => withhold::on_quorum(kit, round),
            (Behaviour::Censor, Some(round)) => censor::on_quorum(kit, round),
            (Behaviour::Spoil, Some(round)) => spoil::on_quorum(kit, round),
            (Behaviour::Spoil, None) => kit.remember(packet),
            (_, None) => {}
        }
        kit.take()
    }
}
