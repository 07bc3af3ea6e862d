//! A network that believes every signature. No fuzzer could forge one, and a faulty validator need not.

use std::sync::{Arc, LazyLock};

use sheaf_fixtures::genesis;
use sheaf_types::{
    BlockIds, Claim, Committee, GenesisError, Opening, Parameters, ProposalSignature, Scheme, Signature,
    Signer, Validator, ValidatorIndex, Verifier,
};

pub const SIGNATURE: Signature = Signature([1; 48]);
pub const PROPOSAL_SIGNATURE: ProposalSignature = ProposalSignature([2; 64]);

/// Four validators with the default parameters.
pub static COMMITTEE: LazyLock<Committee> = LazyLock::new(|| committee(BlockIds::Chained));

pub struct Credulous;

pub fn committee(block_ids: BlockIds) -> Committee {
    let genesis = genesis(&[1; 4], Parameters { block_ids, ..Parameters::default() });
    Committee::new(Opening::of_genesis(&genesis), &Credulous).expect("the genesis is valid")
}

impl Scheme for Credulous {
    fn verifier(&self, _: &[Validator]) -> Result<Arc<dyn Verifier>, GenesisError> {
        Ok(Arc::new(Self))
    }
}

impl Verifier for Credulous {
    fn aggregate(&self, signatures: &[Signature]) -> Option<Signature> {
        signatures.first().copied()
    }

    fn verify(&self, _: &[Claim], _: &Signature) -> bool {
        true
    }

    fn verify_proposal(&self, _: ValidatorIndex, _: &[u8], _: &ProposalSignature) -> bool {
        true
    }
}

impl Signer for Credulous {
    fn signs_for(&self, _: &Validator) -> bool {
        true
    }

    fn sign(&self, _: &[u8]) -> Signature {
        SIGNATURE
    }

    fn sign_proposal(&self, _: &[u8]) -> ProposalSignature {
        PROPOSAL_SIGNATURE
    }
}
