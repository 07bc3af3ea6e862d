//! A request for a block, and perhaps for the chain behind it.

use serde::{Deserialize, Serialize};
use sheaf_types::{BlockHeader, BlockRef, Slot};

/// Asks for a block, and for its ancestors in `down_to` and later slots. Their ids are learnt only from their
/// children, so asking for each in turn would take a round trip apiece.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockRequest {
    pub block: BlockRef,
    pub down_to: Slot,
}

impl BlockRequest {
    pub fn only(block: BlockRef) -> Self {
        Self { block, down_to: block.slot }
    }

    /// Returns what is left of the request once its block, whose parent is `parent`, has come.
    pub(crate) fn after(self, parent: BlockRef) -> Option<Self> {
        (self.down_to..self.block.slot).contains(&parent.slot).then_some(Self { block: parent, ..self })
    }

    /// Returns whether a block that a peer has sent was requested. If so, that request moves on to its parent.
    pub fn grant(requests: &mut Vec<Self>, header: &BlockHeader) -> bool {
        let Some(position) = requests.iter().position(|request| request.block == header.block) else {
            return false;
        };
        let granted = requests.swap_remove(position);
        requests.extend(granted.after(header.parent));
        true
    }
}

#[cfg(test)]
mod tests {
    use sheaf_fixtures::id;
    use sheaf_types::ValidatorIndex;

    use super::*;

    #[test]
    fn only_the_chain_that_was_asked_for_is_taken() {
        let block = |slot, letter| BlockRef { slot: Slot(slot), lane: ValidatorIndex(0), id: id(letter) };
        let mut requests = vec![BlockRequest { block: block(5, 'a'), down_to: Slot(3) }];
        let mut grant = |slot, letter| {
            let (block, parent) = (block(slot, letter), block(slot - 1, letter));
            BlockRequest::grant(&mut requests, &BlockHeader::empty(block, parent))
        };
        let offered = [(4, 'a'), (5, 'a'), (5, 'a'), (4, 'b'), (4, 'a'), (3, 'a'), (2, 'a')];
        assert_eq!(
            offered.map(|(slot, letter)| grant(slot, letter)),
            [false, true, false, false, true, true, false]
        );
    }
}
