//! `tx_search` and `block_search`. The index finds what has some text, and the rest is read and tested.

use std::ops::RangeInclusive;

use sheaf_comet::EventQuery;
use sheaf_storage::StoreError;
use sheaf_types::TxId;

use super::{Blocks, Place, Subject, attributes};

/// A term that occurs more often than this is of no help.
const MAX_POSTINGS: usize = 1 << 20;
/// One search reads at most this many transactions or blocks.
const MAX_EXAMINED: usize = 50_000;

#[derive(Debug, thiserror::Error)]
pub enum SearchError {
    #[error(
        "the query would read over {MAX_EXAMINED} entries; add a condition with = and quoted text, or bound {0}"
    )]
    TooWide(&'static str),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Blocks<'_> {
    /// Returns every match, oldest first. A block has the position 0.
    pub fn search(&self, subject: Subject, query: EventQuery) -> Result<Vec<Place>, SearchError> {
        let (asked, query) = query.split_heights(subject.height_tag());
        let heights = *asked.start().max(self.kept.start())..=*asked.end().min(self.kept.end());
        if heights.is_empty() {
            return Ok(Vec::new());
        }
        let (mut found, mut is_exact) = (None::<Vec<Place>>, query.has_only_equalities());
        for (tag, value) in query.equalities() {
            match (self.look_up(subject, tag, value, &heights)?, &mut found) {
                (None, _) => is_exact = false,
                (Some(places), Some(found)) => found.retain(|place| places.binary_search(place).is_ok()),
                (places, None) => found = places,
            }
        }
        let candidates = found.map_or_else(|| self.everything_in(subject, heights), Ok)?;
        if is_exact {
            return Ok(candidates);
        }
        if candidates.len() > MAX_EXAMINED {
            return Err(SearchError::TooWide(subject.height_tag()));
        }
        self.examine(subject, &query, candidates)
    }

    fn look_up(
        &self,
        subject: Subject,
        tag: &str,
        value: &str,
        heights: &RangeInclusive<u64>,
    ) -> Result<Option<Vec<Place>>, StoreError> {
        if subject != Subject::Transactions || tag != "tx.hash" {
            return self.store.postings(&subject.term(tag, value), heights.clone(), MAX_POSTINGS);
        }
        let found = value.parse::<TxId>().ok().map(|id| self.find(id)).transpose()?.flatten();
        let places =
            found.map(|row| (row.height as u64, row.index)).filter(|(height, _)| heights.contains(height));
        Ok(Some(places.into_iter().collect()))
    }

    fn everything_in(
        &self,
        subject: Subject,
        heights: RangeInclusive<u64>,
    ) -> Result<Vec<Place>, SearchError> {
        let mut places = Vec::new();
        for (examined, height) in heights.enumerate() {
            let count = if subject == Subject::Blocks { 1 } else { self.transaction_count(height)? };
            places.extend((0..count).map(|position| (height, position)));
            if examined > MAX_EXAMINED && subject == Subject::Transactions || places.len() > MAX_POSTINGS {
                return Err(SearchError::TooWide(subject.height_tag()));
            }
        }
        Ok(places)
    }

    fn examine(
        &self,
        subject: Subject,
        query: &EventQuery,
        candidates: Vec<Place>,
    ) -> Result<Vec<Place>, SearchError> {
        let mut matches = Vec::new();
        for same_height in candidates.chunk_by(|one, other| one.0 == other.0) {
            let height = same_height[0].0;
            let number = height.to_string();
            if subject == Subject::Blocks {
                let events = self.effects(height)?.events;
                let is_match =
                    query.matches(attributes(&events, true).chain([("block", "height", &number[..])]));
                matches.extend(is_match.then_some((height, 0)));
                continue;
            }
            for row in self.rows_at(same_height)? {
                let row = row?;
                let (hash, events) =
                    (TxId::of(&row.tx).to_string().to_uppercase(), row.result.unwrap_or_default().events);
                let own = [("tx", "height", &number[..]), ("tx", "hash", &hash[..])];
                matches.extend(
                    query.matches(attributes(&events, true).chain(own)).then_some((height, row.index)),
                );
            }
        }
        Ok(matches)
    }

    /// Reads transactions of one height, which are in order. A slot's blocks are read only once for all of them.
    fn rows_at<'a>(&'a self, places: &'a [Place]) -> Result<Rows<'a>, StoreError> {
        let (Some(&(height, first)), Some(&(_, last)), false) =
            (places.first(), places.last(), self.is_chain)
        else {
            return Ok(Box::new(places.iter().map(|place| self.transaction(*place))));
        };
        let rows = self.transactions_of_slot(sheaf_types::Slot(height), first..last + 1)?;
        let is_wanted = move |index| places.binary_search(&(height, index)).is_ok();
        Ok(Box::new(rows.filter(move |row| row.as_ref().map_or(true, |row| is_wanted(row.index)))))
    }
}

type Rows<'a> = Box<dyn Iterator<Item = Result<crate::proto::TxResult, StoreError>> + 'a>;
