//! A node acts only on what is on its disk.

use sheaf_consensus::Record;
use sheaf_node_core::{Envelope, ExecutorInput, ProposerInput, Sign, SignerInput};
use sheaf_types::{Basis, BlockRef, Digest, Entry, SignRequest, ValidatorIndex};

use crate::node::Node;

impl Node {
    /// Returns a block that the replica takes to be on disk, in asking for this, and that is not.
    pub(super) fn first_missing_block(&self, envelope: &Envelope) -> Option<BlockRef> {
        let blocks = match envelope {
            Envelope::Signer(SignerInput::Sign(Sign::Block { block, .. })) => std::slice::from_ref(block),
            Envelope::Executor(ExecutorInput::Deliver(delivery)) => &delivery.blocks,
            Envelope::Proposer(ProposerInput::Propose(proposal)) => &proposal.observations.attested,
            Envelope::Proposer(ProposerInput::Requeue(blocks)) => blocks,
            _ => return None,
        };
        // A block for a slot past the epoch's end is requeued in the step that begins the next epoch.
        let (epoch, tables) = (self.committee().epoch(), self.database().tables.lock());
        let is_stored =
            |block| [epoch, epoch - 1].iter().any(|epoch| tables.blocks.contains_key(&(*epoch, block)));
        blocks.iter().copied().find(|block| !is_stored(*block))
    }

    /// Returns what the node would lack, were it to lose power now and have to stand by this signature.
    pub(super) fn missing_from_disk(&self, request: &SignRequest) -> Option<&'static str> {
        let (slot, tables) = (request.slot(), self.database().tables.lock());
        // The step that asked may also have begun the next epoch.
        let opening = self.committee().opening();
        let epoch = opening.state.epoch - u64::from(slot <= opening.slot);
        let is_stored = |id: &Digest| {
            let first = BlockRef { slot, lane: ValidatorIndex(0), id: Digest([0; 32]) };
            let blocks = tables.blocks.range((epoch, first)..).map(|((_, block), _)| block);
            blocks.take_while(|block| block.slot == slot).any(|block| block.id == *id)
        };
        let ticket = match request {
            SignRequest::Vote { basis: Basis::Input(input), .. }
                if input.iter().any(|entry| matches!(entry, Entry::Block(id) if !is_stored(id))) =>
            {
                return Some("a block of its input");
            }
            SignRequest::Vote { ticket, .. } => ticket.as_ref()?,
            SignRequest::Timeout { ticket, .. } => ticket,
        };
        let is_covered = match tables.consensus.get(&(epoch, slot)) {
            Some(Record::Progress(progress)) => {
                progress.ticket.view() >= ticket.view() && progress.best.position >= ticket.best().position
            }
            record => record.is_some(),
        };
        (!is_covered).then_some("its ticket")
    }
}
