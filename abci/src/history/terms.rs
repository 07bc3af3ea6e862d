//! What the event index is keyed by.

use sheaf_comet::Hash;
use sheaf_storage::{Postings, Term};
use sheaf_types::{Digest, TxId};

use crate::proto::Event;

/// What a search is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Transactions,
    Blocks,
}

/// Collects one block's postings. A block's own are at position 0.
#[derive(Default)]
pub(crate) struct Terms(pub Postings);

impl Subject {
    pub(super) fn height_tag(self) -> &'static str {
        match self {
            Self::Transactions => "tx.height",
            Self::Blocks => "block.height",
        }
    }

    /// `tag` is an event's type, a dot, and an attribute's key.
    pub(super) fn term(self, tag: &str, value: &str) -> Term {
        shorten(Digest::of("sheaf/event", &(self == Self::Blocks, tag, value)))
    }
}

/// Ids have terms of their own kind, so that no event can pass for one.
pub(super) fn id_term(subject: Subject, id: &Hash) -> Term {
    shorten(Digest::of("sheaf/indexed-id", &(subject == Subject::Blocks, id)))
}

fn shorten(digest: Digest) -> Term {
    std::array::from_fn(|position| digest.0[position])
}

/// Returns each attribute's event type, key and value. With `only_indexed`, only those that ask to be indexed.
pub fn attributes(events: &[Event], only_indexed: bool) -> impl Iterator<Item = (&str, &str, &str)> + Clone {
    events.iter().flat_map(move |event| {
        let wanted = event.attributes.iter().filter(move |each| each.index || !only_indexed);
        wanted.map(|each| (&event.r#type[..], &each.key[..], &each.value[..]))
    })
}

impl Terms {
    pub fn add_block_hash(&mut self, hash: &Hash) {
        self.add(id_term(Subject::Blocks, hash), 0);
    }

    pub fn add_transaction_id(&mut self, position: u32, id: TxId) {
        self.add(id_term(Subject::Transactions, &id.0), position);
    }

    pub fn add_block_events(&mut self, events: &[Event]) {
        self.add_events(Subject::Blocks, 0, events);
    }

    /// Call this in the order of the positions.
    pub fn add_transaction_events(&mut self, position: u32, events: &[Event]) {
        self.add_events(Subject::Transactions, position, events);
    }

    fn add_events(&mut self, subject: Subject, position: u32, events: &[Event]) {
        for (kind, key, value) in attributes(events, true) {
            self.add(subject.term(&format!("{kind}.{key}"), value), position);
        }
    }

    fn add(&mut self, term: Term, position: u32) {
        let positions = self.0.entry(term).or_default();
        if positions.last() != Some(&position) {
            positions.push(position);
        }
    }
}
