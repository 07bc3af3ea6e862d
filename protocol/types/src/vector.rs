//! The vectors that validators vote for.

use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Digest, Position, Round, View};

/// The most entries in a standalone instance, where the committee's size sets no limit.
const MAX_STANDALONE_ENTRIES: usize = 1 << 16;

/// What a slot decides: block ids or ⊥, for a prefix of the slot's ranking.
pub type Value = Arc<[Option<Digest>]>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Entry {
    /// ⊥: nothing for this position.
    Skip,
    /// A block id, in a slot's first view.
    Block(Digest),
    /// A whole value, in the later views.
    Value(Value),
}

impl Entry {
    fn block(&self) -> Option<Digest> {
        match self {
            Self::Block(id) => Some(*id),
            Self::Skip | Self::Value(_) => None,
        }
    }
}

impl From<Option<Digest>> for Entry {
    fn from(id: Option<Digest>) -> Self {
        id.map_or(Self::Skip, Self::Block)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Vector(Arc<[Entry]>);

impl Vector {
    pub fn digest(&self) -> Digest {
        Digest::of("sheaf/vector", self)
    }

    /// The first `length` entries, or all if there are fewer.
    pub fn prefix(&self, length: usize) -> Self {
        if length >= self.len() { self.clone() } else { Self(self[..length].into()) }
    }

    /// How many leading entries the two have in common.
    pub fn shared_length(&self, other: &Self) -> usize {
        self.iter().zip(other.iter()).take_while(|(ours, theirs)| ours == theirs).count()
    }

    /// The longest prefix of all of `vectors`; `None` if there are none.
    pub fn common_prefix<'a>(vectors: impl IntoIterator<Item = &'a Self>) -> Option<Self> {
        let mut vectors = vectors.into_iter();
        let first = vectors.next()?;
        Some(first.prefix(vectors.map(|other| first.shared_length(other)).min().unwrap_or(first.len())))
    }

    pub fn block_ids(&self) -> Value {
        self.iter().map(Entry::block).collect()
    }

    /// The value that an output of `view` holds. The first view's always holds one, even if it is empty.
    pub fn value(&self, view: View) -> Option<Value> {
        match (view, self.last()) {
            (View::FIRST, _) => Some(self.block_ids()),
            (_, Some(Entry::Value(value))) => Some(value.clone()),
            _ => None,
        }
    }

    /// Whether a vote at `position` may look like this, in a committee of `size`.
    pub fn is_well_formed(&self, position: Position, size: usize) -> bool {
        let is_input = position.round == Round::FIRST;
        let only_ids = || self.iter().all(|entry| !matches!(entry, Entry::Value(_)));
        match position.view {
            View::STANDALONE => self.len() <= MAX_STANDALONE_ENTRIES && only_ids(),
            _ if self.len() > size => false,
            View::FIRST => only_ids() && (!is_input || self.len() == size),
            _ => match &self[self.iter().take_while(|entry| **entry == Entry::Skip).count()..] {
                [Entry::Value(value)] => value.len() <= size,
                [] => !is_input,
                _ => false,
            },
        }
    }
}

impl Deref for Vector {
    type Target = [Entry];

    fn deref(&self) -> &[Entry] {
        &self.0
    }
}

impl<E: Into<Entry>> FromIterator<E> for Vector {
    fn from_iter<I: IntoIterator<Item = E>>(entries: I) -> Self {
        Self(entries.into_iter().map(Into::into).collect())
    }
}
