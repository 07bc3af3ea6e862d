//! What subscribers are told of one height.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sheaf_abci::proto::{Event, ResponseFinalizeBlock, TxResult};
use sheaf_abci::{Blocks, attributes};
use sheaf_comet::{Block, EventQuery};
use sheaf_types::TxId;

use super::{Failure, Reply, blocks, reply, shapes};

/// All that happened at one height.
pub(super) struct Happenings {
    block: Block,
    answer: ResponseFinalizeBlock,
    transactions: Vec<TxResult>,
}

/// These are in the order in which CometBFT publishes them.
#[derive(Clone, Copy)]
pub(super) enum Happening<'a> {
    NewBlock,
    NewBlockHeader,
    NewBlockEvents,
    Tx(&'a TxResult),
    ValidatorSetUpdates,
}

#[derive(Serialize)]
struct Notice<'a> {
    query: &'a str,
    data: Typed,
    events: BTreeMap<String, Vec<&'a str>>,
}

#[derive(Serialize)]
struct Typed {
    r#type: String,
    value: Box<RawValue>,
}

#[derive(Serialize)]
struct NewBlock {
    block: Value,
    block_id: Value,
    result_finalize_block: Finalized,
}

#[derive(Serialize)]
struct Finalized {
    events: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    tx_results: Option<Vec<Box<RawValue>>>,
    #[serde(flatten)]
    updates: shapes::Updates,
}

impl Happening<'_> {
    fn name(self) -> &'static str {
        match self {
            Self::NewBlock => "NewBlock",
            Self::NewBlockHeader => "NewBlockHeader",
            Self::NewBlockEvents => "NewBlockEvents",
            Self::Tx(_) => "Tx",
            Self::ValidatorSetUpdates => "ValidatorSetUpdates",
        }
    }
}

impl Happenings {
    pub fn at(height: u64, history: &Blocks<'_>) -> Result<Self, Failure> {
        let transactions = blocks::transactions(history, height)?;
        Ok(Self { block: history.block(height)?, answer: history.effects(height)?, transactions })
    }

    /// Returns about how much memory it holds.
    pub fn size(&self) -> usize {
        let size = |row: &TxResult| row.tx.len() + row.result.as_ref().map_or(0, sheaf_abci::result_bytes);
        self.transactions.iter().map(size).sum()
    }

    pub fn all(&self) -> impl Iterator<Item = Happening<'_>> {
        let updates = (!self.answer.validator_updates.is_empty()).then_some(Happening::ValidatorSetUpdates);
        let of_block = [Happening::NewBlock, Happening::NewBlockHeader, Happening::NewBlockEvents];
        of_block.into_iter().chain(self.transactions.iter().map(Happening::Tx)).chain(updates)
    }

    /// Returns the message for a subscription to `query`, which was written as `text`, unless that does not match.
    pub fn notice(&self, happening: Happening<'_>, query: &EventQuery, text: &str) -> Option<Reply> {
        let (events, hash, height): (&[Event], _, _) = match happening {
            Happening::NewBlock | Happening::NewBlockEvents => (&self.answer.events, None, None),
            Happening::Tx(row) => (
                row.result.as_ref().map_or(&[], |result| &result.events),
                Some(const_hex::encode_upper(TxId::of(&row.tx).0)),
                Some(row.height.to_string()),
            ),
            Happening::NewBlockHeader | Happening::ValidatorSetUpdates => (&[], None, None),
        };
        let own = [
            ("tm", "event", Some(happening.name())),
            ("tx", "hash", hash.as_deref()),
            ("tx", "height", height.as_deref()),
        ];
        let own = own.into_iter().filter_map(|(kind, key, value)| Some((kind, key, value?)));
        let all = attributes(events, false).chain(own);
        query.matches(all.clone()).then(|| {
            let mut events = BTreeMap::<_, Vec<_>>::new();
            all.for_each(|(kind, key, value)| events.entry(format!("{kind}.{key}")).or_default().push(value));
            let data = Typed {
                r#type: format!("tendermint/event/{}", happening.name()),
                value: self.value(happening)?,
            };
            reply(Notice { query: text, data, events })
        })
    }

    fn value(&self, happening: Happening<'_>) -> Reply {
        let Self { block, answer, transactions } = self;
        match happening {
            Happening::NewBlock => {
                let (events, mut updates) = (shapes::events(&answer.events), shapes::Updates::of(answer));
                updates.validator_updates.get_or_insert_default();
                reply(NewBlock {
                    block: shapes::block(block, transactions),
                    block_id: shapes::block_id(Some(block.id)),
                    result_finalize_block: Finalized {
                        events,
                        tx_results: shapes::results(transactions)?,
                        updates,
                    },
                })
            }
            Happening::NewBlockHeader => reply(json!({ "header": shapes::header(&block.header) })),
            Happening::NewBlockEvents => reply(json!({
                "height": block.header.height.to_string(),
                "events": shapes::events(&answer.events),
                "num_txs": transactions.len().to_string(),
            })),
            Happening::Tx(row) => {
                let fields = json!({
                    "height": row.height.to_string(),
                    "index": row.index,
                    "tx": BASE64_STANDARD.encode(&row.tx),
                    "result": shapes::without_defaults(shapes::result_of(row)),
                });
                reply(json!({ "TxResult": shapes::without_defaults(fields) }))
            }
            Happening::ValidatorSetUpdates => {
                let members = shapes::updated_members(&answer.validator_updates);
                reply(
                    json!({ "validator_updates": Value::from_iter(members.map(|member| shapes::validator(&member))) }),
                )
            }
        }
    }
}
