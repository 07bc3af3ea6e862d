//! The validators as the application knows them: by an Ed25519 key, and with a power.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use prost::Message;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use sheaf_types::Ed25519Key;
use tendermint_proto::v0_38::abci::{Validator, ValidatorUpdate};
use tendermint_proto::v0_38::crypto::{PublicKey, public_key::Sum};
use tendermint_proto::v0_38::types::SimpleValidator;

use crate::{BadAnswer, Hash, merkle};

/// CometBFT allows no more, and it is within what a Sheaf committee may have.
pub(crate) const MAX_TOTAL_POWER: u64 = i64::MAX as u64 / 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub key: Ed25519Key,
    pub power: u64,
}

/// The members are in CometBFT's order: by falling power, and then by address.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ValidatorSet(Vec<Member>);

/// Returns what CometBFT calls the validator with this key.
pub fn address_of(key: Ed25519Key) -> [u8; 20] {
    let hash = Sha256::digest(key.0);
    std::array::from_fn(|position| hash[position])
}

impl Member {
    pub fn to_update(self) -> ValidatorUpdate {
        ValidatorUpdate { pub_key: Some(self.public_key()), power: self.power as i64 }
    }

    pub(crate) fn to_proto(self) -> Validator {
        Validator { address: address_of(self.key).to_vec().into(), power: self.power as i64 }
    }

    fn public_key(self) -> PublicKey {
        PublicKey { sum: Some(Sum::Ed25519(self.key.0.into())) }
    }

    /// Returns the power that each update gives, by key.
    pub fn read_updates(updates: &[ValidatorUpdate]) -> Result<BTreeMap<Ed25519Key, u64>, BadAnswer> {
        let (mut powers, wrong) =
            (BTreeMap::new(), |what| BadAnswer(format!("a validator update has {what}")));
        for ValidatorUpdate { pub_key, power } in updates {
            let key = match pub_key.as_ref().and_then(|key| key.sum.as_ref()) {
                Some(Sum::Ed25519(key)) => key[..].try_into().ok().map(Ed25519Key),
                _ => None,
            };
            let key = key.ok_or_else(|| wrong("no Ed25519 key".to_owned()))?;
            let power = u64::try_from(*power).map_err(|_| wrong(format!("the power {power}")))?;
            if powers.insert(key, power).is_some() {
                return Err(wrong(format!("the key {key} twice")));
            }
        }
        Ok(powers)
    }
}

impl FromIterator<Member> for ValidatorSet {
    fn from_iter<Members: IntoIterator<Item = Member>>(members: Members) -> Self {
        let mut members: Vec<Member> = members.into_iter().filter(|member| member.power > 0).collect();
        members.sort_by_cached_key(|member| (Reverse(member.power), address_of(member.key)));
        Self(members)
    }
}

impl ValidatorSet {
    pub fn members(&self) -> &[Member] {
        &self.0
    }

    pub fn find(&self, key: Ed25519Key) -> Option<Member> {
        self.0.iter().find(|member| member.key == key).copied()
    }

    pub fn total_power(&self) -> u64 {
        self.0.iter().fold(0, |total, member| total.saturating_add(member.power))
    }

    pub(crate) fn updated(&self, updates: &[ValidatorUpdate]) -> Result<Self, BadAnswer> {
        let mut powers: BTreeMap<_, _> = self.0.iter().map(|member| (member.key, member.power)).collect();
        powers.extend(Member::read_updates(updates)?);
        let next: Self = powers.into_iter().map(|(key, power)| Member { key, power }).collect();
        match next.total_power() {
            0 => Err(BadAnswer("its validator updates leave no validator".into())),
            1..=MAX_TOTAL_POWER => Ok(next),
            _ => Err(BadAnswer(format!("its validators' powers add up to more than {MAX_TOTAL_POWER}"))),
        }
    }

    pub fn hash(&self) -> Hash {
        let encode = |member: &Member| {
            SimpleValidator { pub_key: Some(member.public_key()), voting_power: member.power as i64 }
                .encode_to_vec()
        };
        merkle::root(&self.0.iter().map(encode).collect::<Vec<_>>())
    }
}
