//! [`SafetyData`] as bytes: the version, a checksum and the body's length, then each field's BCS form after
//! its length. The version is a little-endian `u32`, and the lengths are `u64`s.

use serde::Serialize;
use serde::de::DeserializeOwned;
use sheaf_types::{Digest, Slot, View, decode, encode_into, encoded_size};

use crate::{SafetyData, SlotRecord};

const VERSION: u32 = 1;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoadError {
    #[error("it is truncated")]
    Truncated,
    #[error("it has version {0}, and this build reads version {VERSION}")]
    UnknownVersion(u32),
    #[error("it is corrupt: its checksum does not match")]
    Checksum,
    #[error("it lacks the field `{0}`")]
    MissingField(&'static str),
    #[error("it is malformed: {0}")]
    Malformed(String),
}

impl SafetyData {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::new();
        put(&mut body, &self.chain);
        put(&mut body, &self.waypoint);
        put(&mut body, &self.epoch);
        put(&mut body, &self.recovery);
        put(&mut body, &self.checkpoint);
        put(&mut body, &self.floor);
        put(&mut body, &self.slots);
        [&VERSION.to_le_bytes()[..], &checksum(&body), &(body.len() as u64).to_le_bytes(), &body].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, LoadError> {
        let body = &mut checked_body(bytes)?;
        let data = Self {
            chain: take(body, "chain")?,
            waypoint: take(body, "waypoint")?,
            epoch: take(body, "epoch")?,
            recovery: take(body, "recovery")?,
            checkpoint: take(body, "checkpoint")?,
            floor: take(body, "floor")?,
            slots: take(body, "slots")?,
        };
        if !body.is_empty() {
            return Err(LoadError::Malformed("it has more fields than its version".into()));
        }
        data.validate().map(|()| data).map_err(LoadError::Malformed)
    }

    fn validate(&self) -> Result<(), String> {
        // Without a waypoint the next `Initialize` would reset the watermarks.
        let is_blank = *self == Self { recovery: self.recovery, ..Self::for_new_keys() };
        if !is_blank && (self.chain.is_none() || self.waypoint.is_none()) {
            return Err("it has been in an epoch, and lacks the chain or the waypoint".into());
        }
        match self.slots.iter().find(|(slot, record)| !self.is_in_place(**slot, record)) {
            Some((slot, _)) => Err(format!("the record for slot {slot} is out of place")),
            None => Ok(()),
        }
    }

    fn is_in_place(&self, slot: Slot, record: &SlotRecord) -> bool {
        slot > self.floor
            && record.preferred_view >= View::FIRST
            && record.last_vote.as_ref().is_none_or(|vote| vote.position.slot == slot)
            && record.last_timeout.as_ref().is_none_or(|timeout| timeout.slot() == slot)
    }
}

fn checked_body(bytes: &[u8]) -> Result<&[u8], LoadError> {
    let (version, rest) = bytes.split_first_chunk().ok_or(LoadError::Truncated)?;
    let version = u32::from_le_bytes(*version);
    if version != VERSION {
        return Err(LoadError::UnknownVersion(version));
    }
    let (stored_checksum, rest) = rest.split_first_chunk().ok_or(LoadError::Truncated)?;
    let (length, body) = rest.split_first_chunk().ok_or(LoadError::Truncated)?;
    let length = u64::from_le_bytes(*length);
    match *stored_checksum == checksum(body) {
        true if length == body.len() as u64 => Ok(body),
        false if length > body.len() as u64 => Err(LoadError::Truncated),
        _ => Err(LoadError::Checksum),
    }
}

fn put(body: &mut Vec<u8>, field: &impl Serialize) {
    body.extend((encoded_size(field) as u64).to_le_bytes());
    encode_into(body, field);
}

fn take<T: DeserializeOwned>(body: &mut &[u8], name: &'static str) -> Result<T, LoadError> {
    let field = body
        .split_first_chunk()
        .and_then(|(length, rest)| rest.split_at_checked(usize::try_from(u64::from_le_bytes(*length)).ok()?));
    let (field, rest) = field.filter(|(field, _)| !field.is_empty()).ok_or(LoadError::MissingField(name))?;
    *body = rest;
    decode(field).map_err(|error| LoadError::Malformed(format!("the field `{name}` has a {error}")))
}

fn checksum(body: &[u8]) -> [u8; 32] {
    Digest::of_bytes("sheaf/safety-data", body).0
}
