//! The waypoint that an operator trusts, until the node has got that far.

use sheaf_types::{Opening, Waypoint};

use crate::Halt;

/// Validators that have left can sign another history, and only the waypoint tells it from the real one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Anchor(pub Option<Waypoint>);

impl Anchor {
    pub fn is_reached(&self) -> bool {
        self.0.is_none()
    }

    /// Takes each epoch's opening in turn.
    pub fn observe(&mut self, opening: &Opening) -> Result<(), Halt> {
        self.0.take_if(|waypoint| *waypoint == opening.waypoint());
        match self.0 {
            Some(waypoint) if opening.tree.size > waypoint.log_size => {
                Err(Halt::MissedWaypoint { waypoint, epoch: opening.state.epoch })
            }
            _ => Ok(()),
        }
    }
}
