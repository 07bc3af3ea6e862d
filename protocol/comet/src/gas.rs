//! Reads a transaction's gas limit from its own bytes. CheckTx would tell only the node that asked it, and a
//! proposer's word could be false.

use bytes::Bytes;
use prost::Message;

/// These are the only fields of the Cosmos SDK's `TxRaw`, `AuthInfo` and `Fee` that lead to the limit.
#[derive(Message)]
struct TxRaw {
    #[prost(bytes = "bytes", tag = "2")]
    auth_info: Bytes,
}

#[derive(Message)]
struct AuthInfo {
    #[prost(message, optional, tag = "2")]
    fee: Option<Fee>,
}

#[derive(Message)]
struct Fee {
    #[prost(uint64, tag = "2")]
    gas_limit: u64,
}

/// Returns `None` unless `transaction` has the Cosmos SDK's form.
pub fn sdk_gas_limit(transaction: &Bytes) -> Option<u64> {
    let auth_info = AuthInfo::decode(TxRaw::decode(transaction.clone()).ok()?.auth_info).ok()?;
    Some(auth_info.fee?.gas_limit)
}
