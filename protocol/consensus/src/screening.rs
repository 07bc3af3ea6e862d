//! What can be told of a frame before it is decoded: its kind, and how much memory it would take.
//!
//! A ⊥ is one byte on the wire and forty in memory, so a frame's length says little. The `…Size` types here read the
//! same bytes as the messages do, but only add up their sizes.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use sheaf_types::{
    Certificate, Committee, Digest, Entry, Group, Position, Signature, Slot, ValidatorIndex, View, decode,
};

use crate::wire::DECISION_ANSWER_BYTES;
use crate::{DECISIONS_PER_FETCH, Message, SyncMessage};

/// These are first bytes in BCS.
const DECISION_TAG: u8 = 3;
const INPUT_TAG: u8 = 8;
const DECISIONS_TAG: u8 = 1;
const CHECKPOINT_TAG: u8 = 4;

/// No message without a vector is longer.
const SHORT_MESSAGE_BYTES: usize = 16 << 10;
/// A timeout's two certificates nest no more than this between them.
const MAX_CERTIFICATES: usize = 24;
/// Nothing grows more when it is decoded than a ⊥ does.
const MAX_GROWTH: usize = size_of::<Entry>();
/// An `Arc` keeps two counts beside its value.
const ARC_BYTES: usize = 2 * size_of::<usize>();

/// The memory that no honest message exceeds once it is decoded.
#[derive(Clone, Copy, Debug)]
pub struct DecodedLimits {
    message: usize,
}

impl DecodedLimits {
    pub fn new(committee: &Committee) -> Self {
        // At worst everyone votes differently, for as many ⊥s as there can be before a whole value.
        let size = committee.size();
        let vector = size * (size_of::<Entry>() + size_of::<Option<Digest>>()) + 2 * ARC_BYTES;
        let group = size_of::<Group>() + vector + size.div_ceil(8);
        Self { message: MAX_CERTIFICATES * (size_of::<Certificate>() + ARC_BYTES + size * group) }
    }

    /// Returns about how much memory a [`Message`] would take, or `None` if no honest node sends these bytes.
    pub fn measure_message(&self, bytes: &[u8]) -> Option<usize> {
        let size = match bytes.split_first()? {
            (&INPUT_TAG, rest) => decode::<(Slot, VectorSize)>(rest).ok()?.1.bytes(),
            _ if Message::has_vectors(bytes) => decode::<MessageSize>(bytes).ok()?.bytes(),
            _ => return Some(bytes.len()).filter(|length| *length <= SHORT_MESSAGE_BYTES),
        };
        (size <= self.message).then_some(size)
    }

    /// Does the same for a [`SyncMessage`] that [is for the replica](SyncMessage::is_for_replica).
    pub fn measure_sync(&self, bytes: &[u8]) -> Option<usize> {
        match bytes {
            // An answer is full once it passes its size, so its last decision may be of any size.
            [DECISIONS_TAG, count, ..] if usize::from(*count) <= DECISIONS_PER_FETCH => {
                let size = decode::<List<CertificateSize>>(&bytes[1..]).ok()?.bytes();
                (size <= MAX_GROWTH * DECISION_ANSWER_BYTES + self.message).then_some(size)
            }
            // Its length has a limit that does not grow with the committee, and at worst it is all empty strings.
            [CHECKPOINT_TAG, ..] => Some(size_of::<String>() * bytes.len()),
            _ => None,
        }
    }
}

impl Message {
    pub fn is_decision(bytes: &[u8]) -> bool {
        bytes.first() == Some(&DECISION_TAG)
    }

    /// Says whether this is of a kind that holds vectors. Every version knows those kinds.
    pub fn has_vectors(bytes: &[u8]) -> bool {
        matches!(bytes.first(), Some(&(..=DECISION_TAG | INPUT_TAG)))
    }
}

impl SyncMessage {
    pub fn is_decisions(bytes: &[u8]) -> bool {
        bytes.first() == Some(&DECISIONS_TAG)
    }

    /// Says whether this holds decisions or a checkpoint, of which only the replica knows whether it needs them.
    pub fn is_for_replica(bytes: &[u8]) -> bool {
        matches!(bytes.first(), Some(&(DECISIONS_TAG | CHECKPOINT_TAG)))
    }
}

trait Size {
    fn bytes(&self) -> usize;
}

/// This is the total size of a sequence's items, none of which is kept.
struct List<T>(usize, PhantomData<T>);

impl<T> Size for List<T> {
    fn bytes(&self) -> usize {
        self.0
    }
}

impl<'de, T: Deserialize<'de> + Size> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(0, PhantomData))
    }
}

impl<'de, T: Deserialize<'de> + Size> Visitor<'de> for List<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element::<T>()? {
            self.0 = self.0.saturating_add(item.bytes());
        }
        Ok(self)
    }
}

/// Reads a field whose size is fixed, and forgets it.
struct Fixed<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Fixed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(|_| Self(PhantomData))
    }
}

impl<T: Size> Size for Option<T> {
    fn bytes(&self) -> usize {
        self.as_ref().map_or(0, T::bytes)
    }
}

/// This is one byte of a bitmap of signers.
impl Size for u8 {
    fn bytes(&self) -> usize {
        1
    }
}

#[derive(Deserialize)]
struct IdSize(Fixed<Option<Digest>>);

impl Size for IdSize {
    fn bytes(&self) -> usize {
        size_of::<Option<Digest>>()
    }
}

#[derive(Deserialize)]
enum EntrySize {
    Skip,
    Block(Fixed<Digest>),
    Value(List<IdSize>),
}

impl Size for EntrySize {
    fn bytes(&self) -> usize {
        match self {
            Self::Skip | Self::Block(_) => size_of::<Entry>(),
            Self::Value(ids) => size_of::<Entry>() + ARC_BYTES + ids.bytes(),
        }
    }
}

type VectorSize = List<EntrySize>;

#[derive(Deserialize)]
struct GroupSize(VectorSize, List<u8>, Option<JustificationSize>);

impl Size for GroupSize {
    fn bytes(&self) -> usize {
        let Self(vector, signers, justification) = self;
        size_of::<Group>() + ARC_BYTES + vector.bytes() + signers.bytes() + justification.bytes()
    }
}

#[derive(Deserialize)]
struct CertificateSize(Fixed<Position>, List<GroupSize>, Fixed<Signature>);

impl Size for CertificateSize {
    fn bytes(&self) -> usize {
        size_of::<Certificate>() + ARC_BYTES + self.1.bytes()
    }
}

#[derive(Deserialize)]
struct JustificationSize(CertificateSize, Option<CertificateSize>);

impl Size for JustificationSize {
    fn bytes(&self) -> usize {
        self.0.bytes() + self.1.bytes()
    }
}

/// This is one view that a timeout certificate names, with its signers.
#[derive(Deserialize)]
struct NamedSize(Fixed<View>, List<u8>);

impl Size for NamedSize {
    fn bytes(&self) -> usize {
        size_of::<(View, Vec<u8>)>() + self.1.bytes()
    }
}

#[derive(Deserialize)]
enum TicketSize {
    Certified(CertificateSize),
    TimedOut(Fixed<View>, List<NamedSize>, Fixed<Signature>, CertificateSize),
}

/// These are the first four kinds of [`Message`].
#[derive(Deserialize)]
enum MessageSize {
    Vote(Fixed<Position>, VectorSize, Option<JustificationSize>, Fixed<(ValidatorIndex, Signature)>),
    Ticket(TicketSize),
    Timeout(CertificateSize, CertificateSize, Fixed<(ValidatorIndex, Signature)>),
    Decision(CertificateSize),
}

impl Size for MessageSize {
    fn bytes(&self) -> usize {
        match self {
            Self::Vote(_, vector, justification, _) => vector.bytes() + justification.bytes(),
            Self::Ticket(TicketSize::Certified(certificate)) | Self::Decision(certificate) => {
                certificate.bytes()
            }
            Self::Ticket(TicketSize::TimedOut(_, named, _, best)) => named.bytes() + best.bytes(),
            Self::Timeout(empty, best, _) => empty.bytes() + best.bytes(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use sheaf_fixtures::{Network, SLOT, at, group, ids, later, skips};
    use sheaf_types::{Justification, Ticket, Vector, Vote, encode};

    use super::*;
    use crate::PacketLimits;

    /// Returns one message of each kind that holds vectors, with `certificate` in every place for one.
    fn messages(network: &Network, certificate: &Arc<Certificate>, vector: Vector) -> [Message; 6] {
        let copy = || certificate.clone();
        let justification =
            Some(Justification { previous: copy(), inputs: Some(network.output(1, ids("a"))) });
        let (signer, signature) = (ValidatorIndex(1), certificate.signature);
        [
            Message::Vote(Vote {
                position: at(1, 3),
                vector: later(3, "abcd"),
                justification,
                signer,
                signature,
            }),
            Message::Ticket(Ticket::Certified(copy())),
            Message::Ticket(Ticket::TimedOut(network.timeouts(2, &[(1, &[0, 1])], copy()))),
            Message::Timeout(network.timeout(1, copy(), copy())),
            Message::Decision(copy()),
            Message::Input { slot: SLOT, vector },
        ]
    }

    #[test]
    fn the_deepest_honest_messages_pass_and_no_part_of_one_does() {
        let network = Network::fast();
        let (limits, deepest) =
            (DecodedLimits::new(&network.committee), network.deepest_certificate().into());
        for bytes in messages(&network, &deepest, ids("abcd")).iter().map(encode) {
            assert!(Message::has_vectors(&bytes) && limits.measure_message(&bytes).is_some());
            assert!((0..bytes.len()).all(|length| limits.measure_message(&bytes[..length]).is_none()));
        }
        let answer = encode(&SyncMessage::Decisions(vec![deepest; DECISIONS_PER_FETCH]));
        assert!(SyncMessage::is_decisions(&answer) && limits.measure_sync(&answer).is_some());
    }

    #[test]
    fn a_frame_that_is_short_enough_but_would_grow_fortyfold_is_refused() {
        let network = Network::fast();
        let (limits, frames) =
            (DecodedLimits::new(&network.committee), PacketLimits::new(&network.committee));
        let padded =
            |count| Arc::new(network.certify(at(1, 4), [Group { vector: skips(count), ..group("", &[0]) }]));
        for bytes in messages(&network, &padded(5_000), skips(5_000)).iter().map(encode) {
            assert!(bytes.len() < frames.consensus && limits.measure_message(&bytes).is_none());
        }
        for decisions in [vec![padded(270_000)], vec![padded(1); DECISIONS_PER_FETCH + 1]] {
            let bytes = encode(&SyncMessage::Decisions(decisions));
            assert!(SyncMessage::decode(&bytes, &frames).is_some() && limits.measure_sync(&bytes).is_none());
        }
    }
}
