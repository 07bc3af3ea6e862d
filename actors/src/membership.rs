//! Finds this node's place in each epoch, and whom it should dial.

use std::sync::Arc;

use parking_lot::RwLock;
use sheaf_consensus::{OUTSIDER, PacketLimits, Roster};
use sheaf_net::FrameLimits;
use sheaf_types::{Committee, Ed25519Key, ValidatorIndex};

use crate::network::Transport;
use crate::wiring::{Shared, Wiring};
use crate::{Outbound, Tap};

pub struct Membership {
    /// The validator that this node runs, if it knows.
    pub name: Option<String>,
    /// The secrets of its identity keys. They are read for each epoch, as a rotation adds one.
    pub identities: Box<dyn Fn() -> anyhow::Result<Vec<[u8; 32]>> + Send>,
    pub tap: Option<Tap>,
}

pub fn frame_limits(committee: &Committee) -> FrameLimits {
    let limits = PacketLimits::new(committee);
    FrameLimits { votes: limits.consensus, shreds: limits.piece, sync: limits.sync }
}

impl Membership {
    /// Points the transport at an epoch's validators. The roster is left empty.
    pub(crate) fn wire(&mut self, committee: Committee, shared: Arc<Shared>) -> anyhow::Result<Arc<Wiring>> {
        let network = shared.network.clone();
        let me = match self.seat(&committee)? {
            Some((me, identity)) => network.set_identity(identity).map(|()| me)?,
            None => OUTSIDER,
        };
        network.raise_limits(frame_limits(&committee));
        shared.dial(&[&committee]);

        let roster = Arc::new(RwLock::new(Roster::new(&committee)));
        let direct: Arc<dyn Outbound> =
            Arc::new(Transport { network, committee: committee.clone(), me, roster: roster.clone() });
        let (outbound, eavesdropper) = match &mut self.tap {
            Some(tap) => tap(&committee, me, direct),
            None => (direct, None),
        };
        shared.metrics.enter(&committee);
        shared.metrics.is_validator.set(committee.contains(me).into());
        Ok(Arc::new(Wiring { shared, committee, me, roster, outbound, eavesdropper }))
    }

    /// Another validator can list a public key that this one has given up, so the name decides between two.
    fn seat(&self, committee: &Committee) -> anyhow::Result<Option<(ValidatorIndex, [u8; 32])>> {
        let seats = (self.identities)()?.into_iter().filter_map(|identity| {
            let key = Ed25519Key::from_seed(&identity);
            let place = committee.members().iter().position(|member| member.identity_key == key)?;
            Some((ValidatorIndex(place as u16), identity))
        });
        Ok(seats.max_by_key(|(me, _)| self.name.as_deref() == Some(committee.name(*me))))
    }
}
