//! How proof of an equivocation goes from the log to the application (docs/reference/heights.md, "Evidence").

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{Ed25519Key, Epoch, Evidence, Slot, decode, encode};

use crate::{Member, Misbehavior, ValidatorSet};

/// An offence is dated to its very height if that is among the last so many. Proof usually commits within one.
const DATED_HEIGHTS: usize = 256;

/// A transaction that holds proof of an equivocation. It enters the log, and the application never sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Accusation {
    /// This epoch's keys verify the evidence.
    pub epoch: Epoch,
    pub evidence: Evidence,
    /// The log drops copies. Without this an offender could put the same bytes first, in a lane that is not heard.
    pub salt: u64,
}

/// Whom an accusation names.
#[derive(Clone, Copy, Debug)]
pub struct Suspect {
    /// The application knows the validator by this key.
    pub key: Ed25519Key,
    /// The ledger time at which the accusation's epoch ended, unless it is still running.
    pub epoch_ended: Option<Duration>,
}

/// What every node knows of the epochs so far.
pub trait Epochs {
    type Error;

    /// Returns `None` if the accusation's epoch has not begun, or had no such validator.
    fn suspect(&self, accusation: &Accusation) -> Result<Option<Suspect>, Self::Error>;

    /// Checks the signatures, which is costly.
    fn verify(&self, accusation: &Accusation) -> Result<bool, Self::Error>;
}

impl Accusation {
    /// The last byte is the format's version.
    const PREFIX: &[u8] = b"\xffsheaf/evidence\x01";
    /// A slot's later ones from one lane are ignored, which bounds the work that a validator can cause.
    pub const MAX_PER_LANE: usize = 8;

    pub fn is_one(transaction: &[u8]) -> bool {
        transaction.starts_with(Self::PREFIX)
    }

    pub fn to_bytes(&self) -> Bytes {
        [Self::PREFIX, &encode(self)].concat().into()
    }

    fn from_bytes(transaction: &[u8]) -> Option<Self> {
        decode(transaction.strip_prefix(Self::PREFIX)?).ok()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Landmark {
    last_slot: Slot,
    height: u64,
    time: Duration,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Offences {
    /// These go into the next block.
    unreported: Vec<Misbehavior>,
    /// A validator is reported once for an epoch, and never for an earlier one after that.
    convicted_in: BTreeMap<Ed25519Key, Epoch>,
    /// These lanes have carried a false accusation in this epoch, and no more of theirs are checked.
    discredited: BTreeSet<String>,
    landmarks: VecDeque<Landmark>,
    /// Each validator's last height in the application's set. One that leaves keeps its lane until the epoch ends,
    /// and must answer for what it signs there.
    last_seen: BTreeMap<Ed25519Key, Misbehavior>,
}

impl Offences {
    pub fn has_unreported(&self) -> bool {
        !self.unreported.is_empty()
    }

    /// Says whether sound proof against `suspect` from `epoch` would be reported.
    pub fn is_news(&self, suspect: Suspect, epoch: Epoch, max_age: Duration) -> bool {
        let now = self.landmarks.back().map_or(Duration::ZERO, |last| last.time);
        self.last_seen.contains_key(&suspect.key)
            && self.convicted_in.get(&suspect.key).is_none_or(|last| *last < epoch)
            && suspect.epoch_ended.is_none_or(|end| now.saturating_sub(end) <= max_age)
    }

    pub fn hear<E: Epochs>(
        &mut self,
        transaction: &[u8],
        lane: &str,
        max_age: Duration,
        epochs: &E,
    ) -> Result<(), E::Error> {
        let Some(accusation) =
            Accusation::from_bytes(transaction).filter(|_| !self.discredited.contains(lane))
        else {
            return Ok(());
        };
        let suspect = epochs.suspect(&accusation)?;
        let Some(suspect) = suspect.filter(|suspect| self.is_news(*suspect, accusation.epoch, max_age))
        else {
            return Ok(());
        };
        if epochs.verify(&accusation)? {
            self.convicted_in.insert(suspect.key, accusation.epoch);
            self.unreported.extend(self.date(suspect.key, accusation.evidence.slot()));
        } else {
            self.discredited.insert(lane.into());
        }
        Ok(())
    }

    /// Finds the height that gathered `slot`, or the nearest at which the offender was in the set.
    fn date(&self, offender: Ed25519Key, slot: Slot) -> Option<Misbehavior> {
        let last = *self.last_seen.get(&offender)?;
        Some(match self.landmarks.iter().find(|landmark| slot <= landmark.last_slot) {
            Some(&Landmark { height, time, .. }) if height < last.height => {
                Misbehavior { height, time, ..last }
            }
            _ => last,
        })
    }

    /// Notes a new height, and returns what its block reports.
    pub fn on_height(
        &mut self,
        (height, time, last_slot): (u64, Duration, Slot),
        validators: &ValidatorSet,
        max_age: Duration,
    ) -> Vec<Misbehavior> {
        if self.landmarks.len() == DATED_HEIGHTS {
            self.landmarks.pop_front();
        }
        self.landmarks.push_back(Landmark { last_slot, height, time });
        let total_power = validators.total_power();
        let seen = |validator: &Member| {
            (validator.key, Misbehavior { validator: *validator, height, time, total_power })
        };
        self.last_seen.extend(validators.members().iter().map(seen));
        // The application may forget a validator once it has unbonded, and would fail on hearing of it.
        self.last_seen.retain(|_, seen| time.saturating_sub(seen.time) <= max_age);
        self.convicted_in.retain(|key, _| self.last_seen.contains_key(key));
        std::mem::take(&mut self.unreported)
    }

    pub fn on_epoch_ended(&mut self) {
        self.discredited.clear();
    }
}
