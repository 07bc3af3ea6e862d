//! This node's place in one epoch.

use std::sync::Arc;

use parking_lot::RwLock;
use sheaf_consensus::{Audience, OUTSIDER, Roster};
use sheaf_types::{Committee, Ed25519Key, Epoch, ValidatorIndex};

use crate::NetworkCommand;

/// The node as one epoch sees it. Validators' numbers mean something only within an epoch, so whatever uses them
/// goes with its context.
pub struct EpochContext {
    pub committee: Committee,
    /// This is [`OUTSIDER`] for a node that is no validator.
    pub me: ValidatorIndex,
    /// Only the router changes it, and only until the next epoch opens.
    pub(crate) roster: RwLock<Roster>,
}

impl EpochContext {
    pub(crate) fn new(committee: Committee, me: ValidatorIndex) -> Arc<Self> {
        Arc::new(Self { roster: RwLock::new(Roster::new(&committee)), committee, me })
    }

    pub fn epoch(&self) -> Epoch {
        self.committee.epoch()
    }

    pub fn is_validator(&self) -> bool {
        self.committee.contains(self.me)
    }

    /// Returns the identity keys of those that `audience` means.
    pub fn recipients(&self, audience: Audience) -> Vec<Ed25519Key> {
        let roster = self.roster.read();
        audience.members(self.me, &self.committee).into_iter().filter_map(|peer| roster.key(peer)).collect()
    }

    /// Returns a peer's number in this epoch, if it is connected.
    pub fn number(&self, key: &Ed25519Key) -> Option<ValidatorIndex> {
        self.roster.read().number(key)
    }

    /// Returns how many validators are connected, and how many other nodes.
    pub fn connections(&self) -> (usize, usize) {
        let (roster, members) = (self.roster.read(), self.committee.members().iter());
        let validators = members.filter(|member| roster.number(&member.identity_key).is_some()).count();
        (validators, roster.connections() - validators)
    }
}

/// Who this node can prove itself to be.
pub struct Identities {
    /// The validator that this node runs, if it knows.
    pub name: Option<String>,
    /// Reads the secrets of the node's identity keys. It is called for each epoch, as a rotation adds a key.
    pub secrets: Box<dyn Fn() -> anyhow::Result<Vec<[u8; 32]>> + Send>,
}

impl Identities {
    /// Finds this node in `committee`, and returns its context with the command that points the transport there.
    pub(crate) fn join(&self, committee: Committee) -> anyhow::Result<(Arc<EpochContext>, NetworkCommand)> {
        let seats = (self.secrets)()?.into_iter().filter_map(|secret| {
            let key = Ed25519Key::from_seed(&secret);
            let place = committee.members().iter().position(|member| member.identity_key == key)?;
            Some((ValidatorIndex(place as u16), secret))
        });
        // Another validator can list a public key that this one has given up, so the name decides between two.
        let seat = seats.max_by_key(|(me, _)| self.name.as_deref() == Some(committee.name(*me)));
        let (me, identity) = seat.unzip();
        let context = EpochContext::new(committee, me.unwrap_or(OUTSIDER));
        Ok((context.clone(), NetworkCommand::Join { context, identity }))
    }
}
