//! Simulated validators' keys. The public ones are always real, as system transactions check them.

mod stand_in;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use sheaf_types::{
    CachedVerifier, Committee, Digest, Ed25519Key, Genesis, GenesisError, Opening, Parameters, Scheme,
    Signer, SigningKeys, Stake, Validator, ValidatorIndex,
};

use self::stand_in::{StandIn, StandInKey};
use crate::Host;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signatures {
    /// Keyed hashes, which only the verifier and a validator's own signer compute.
    StandIn,
    /// BLS12-381 and Ed25519, as in a real node.
    Bls,
}

/// Makes a committee, and hands out each validator's signer.
#[derive(Clone)]
pub struct Keyring {
    signatures: Signatures,
    scheme: Arc<dyn Scheme>,
    genesis: Arc<Genesis>,
    committee: Committee,
}

impl Keyring {
    /// Keys are the same for every `seed`. It names the chain, to which each signature is bound.
    pub fn new(
        signatures: Signatures,
        seed: u64,
        stakes: &[Stake],
        parameters: Parameters,
    ) -> Result<Self, GenesisError> {
        let listed = |(index, stake): (u16, &Stake)| Validator { stake: *stake, ..validator(Host(index), 0) };
        let validators = (0..=u16::MAX).zip(stakes).map(listed).collect();
        let genesis = Arc::new(Genesis::new(format!("sim-{seed}"), parameters, validators));
        let scheme: Arc<dyn Scheme> = match signatures {
            Signatures::StandIn => Arc::new(StandIn),
            Signatures::Bls => Arc::new(CachedVerifier::default()),
        };
        let committee = Committee::new(Opening::of_genesis(&genesis), scheme.as_ref())?;
        Ok(Self { signatures, scheme, genesis, committee })
    }

    /// The first epoch's.
    pub fn committee(&self) -> &Committee {
        &self.committee
    }

    pub fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    pub(crate) fn shared_genesis(&self) -> Arc<Genesis> {
        self.genesis.clone()
    }

    pub fn scheme(&self) -> &Arc<dyn Scheme> {
        &self.scheme
    }

    /// For a validator of the first epoch.
    pub fn signer(&self, validator: ValidatorIndex) -> Box<dyn Signer> {
        self.keys(Host(validator.0), 0)
    }

    pub(crate) fn keys(&self, host: Host, generation: u8) -> Box<dyn Signer> {
        match self.signatures {
            Signatures::StandIn => Box::new(StandInKey::of(&validator(host, generation))),
            Signatures::Bls => Box::new(real_keys(host, generation)),
        }
    }
}

pub(crate) fn operator_seed(host: Host) -> [u8; 32] {
    secret(host, 0, "operator")
}

pub(crate) fn identity_seed(host: Host, generation: u8) -> [u8; 32] {
    secret(host, generation / 2, "identity")
}

fn secret(host: Host, generation: u8, purpose: &str) -> [u8; 32] {
    Digest::of("sheaf/sim-secret", &(host.0, generation, purpose)).0
}

fn real_keys(host: Host, generation: u8) -> SigningKeys {
    SigningKeys::from_seeds(&secret(host, generation, "vote"), &secret(host, generation, "proposal"))
}

/// Deriving the keys would cost more than a short run does, so they are kept for the process.
pub(crate) fn validator(host: Host, generation: u8) -> Validator {
    static DERIVED: Mutex<BTreeMap<(Host, u8), Validator>> = Mutex::new(BTreeMap::new());
    let derive = || {
        let keys = real_keys(host, generation);
        Validator {
            name: host.name(),
            stake: 1,
            address: format!("node{host}.invalid:7000"),
            vote_key: keys.vote_key(),
            proof_of_possession: keys.proof_of_possession(),
            proposal_key: keys.proposal_key(),
            identity_key: Ed25519Key::from_seed(&identity_seed(host, generation)),
            operator_key: Ed25519Key::from_seed(&operator_seed(host)),
        }
    };
    let mut derived = DERIVED.lock().unwrap_or_else(PoisonError::into_inner);
    derived.entry((host, generation)).or_insert_with(derive).clone()
}
