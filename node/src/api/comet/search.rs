//! `tx_search` and `block_search`, and the pages in which lists come.

use serde::Serialize;
use serde_json::Value;
use serde_json::value::RawValue;
use sheaf_abci::{Blocks, Place, Subject};
use sheaf_comet::EventQuery;
use sheaf_comet::arguments::Arguments;

use super::{Failure, MAX_ANSWER_BYTES, Reply, blocks, reply, shapes, transactions};
use crate::api::Api;

const DEFAULT_PER_PAGE: usize = 30;
const MAX_PER_PAGE: usize = 100;

#[derive(Clone, Copy)]
pub(super) struct Page {
    number: i64,
    pub size: usize,
}

#[derive(Serialize)]
struct Found {
    #[serde(skip_serializing_if = "Option::is_none")]
    txs: Option<Vec<Box<RawValue>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    blocks: Option<Vec<Box<RawValue>>>,
    total_count: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<&'static str>,
}

struct Search {
    subject: Subject,
    query: EventQuery,
    page: Page,
    is_descending: bool,
}

impl Page {
    pub fn of(arguments: &Arguments) -> Result<Self, Failure> {
        Ok(Self {
            number: arguments.optional("page", "a number")?.unwrap_or(1),
            size: Self::size(arguments, "per_page")?,
        })
    }

    /// As in CometBFT, a size that is out of range is mended and not refused.
    pub fn size(arguments: &Arguments, name: &str) -> Result<usize, Failure> {
        let size = usize::try_from(arguments.parsed::<i64>(name, "a number")?).ok().filter(|size| *size > 0);
        Ok(size.map_or(DEFAULT_PER_PAGE, |size| size.min(MAX_PER_PAGE)))
    }

    pub fn cut<T>(self, all: &[T]) -> Result<&[T], Failure> {
        let (pages, number) = (all.len().div_ceil(self.size).max(1), self.number);
        match usize::try_from(number) {
            Ok(number) if (1..=pages).contains(&number) => {
                Ok(all.chunks(self.size).nth(number - 1).unwrap_or_default())
            }
            _ => Err(Failure::refused(format!("page should be within [1, {pages}] range, given {number}"))),
        }
    }
}

impl Search {
    fn of(api: &Api, arguments: &Arguments, subject: Subject) -> Result<Self, Failure> {
        if !api.node.store().indexes_transactions() {
            return Err(index_disabled(subject));
        }
        let query = arguments.parsed::<String>("query", "text")?.parse().map_err(Failure::refused)?;
        let is_descending = match &arguments.parsed::<String>("order_by", "text")?[..] {
            "asc" => false,
            "desc" => true,
            "" => subject == Subject::Blocks,
            _ => return Err(Failure::refused("expected order_by to be either `asc` or `desc` or empty")),
        };
        Ok(Self { subject, query, page: Page::of(arguments)?, is_descending })
    }

    /// Returns the page's items, as `show` has them, and how many there are on all pages.
    fn run(
        self,
        blocks: &Blocks<'_>,
        show: impl Fn(Place) -> Result<Value, Failure>,
    ) -> Result<(Vec<Box<RawValue>>, String), Failure> {
        let mut places = blocks.search(self.subject, self.query)?;
        if self.is_descending {
            places.reverse();
        }
        let (mut items, mut bytes) = (Vec::new(), 0);
        for place in self.page.cut(&places)? {
            if bytes > MAX_ANSWER_BYTES {
                return Err(Failure::too_large());
            }
            let item = reply(show(*place)?)?;
            bytes += item.get().len();
            items.push(item);
        }
        Ok((items, places.len().to_string()))
    }
}

pub(super) fn index_disabled(subject: Subject) -> Failure {
    let what = if subject == Subject::Blocks { "block" } else { "transaction" };
    Failure::refused(format!("{what} indexing is disabled; ask a node with `tx_index = true`"))
}

pub(super) async fn tx_search(api: &Api, arguments: &Arguments) -> Reply {
    let (search, warning) =
        (Search::of(api, arguments, Subject::Transactions)?, transactions::proof_warning(arguments)?);
    api.read_blocks(move |blocks| {
        let (txs, total_count) =
            search.run(blocks, |place| Ok(shapes::transaction(&blocks.transaction(place)?)))?;
        reply(Found { txs: Some(txs), blocks: None, total_count, warning })
    })
    .await
}

pub(super) async fn block_search(api: &Api, arguments: &Arguments) -> Reply {
    let search = Search::of(api, arguments, Subject::Blocks)?;
    api.read_blocks(move |history| {
        let (found, total_count) = search.run(history, |(height, _)| blocks::with_id(history, height))?;
        reply(Found { txs: None, blocks: Some(found), total_count, warning: None })
    })
    .await
}
