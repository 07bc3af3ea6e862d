use bytes::Bytes;

/// The longest ULEB128 encoding of a `usize`.
const MAX_PREFIX: usize = 10;

/// Transactions to submit in one request. A node admits all of them or none.
///
/// ```
/// let batch: sheaf_client::Batch = ["a=1", "b=2"].into_iter().collect();
/// assert_eq!(batch.len(), 2);
/// ```
#[derive(Clone, Debug)]
pub struct Batch {
    /// A BCS list of byte strings, after room for the count, which is known only at the end.
    encoded: Vec<u8>,
    len: usize,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::with_capacity(0, 0)
    }

    /// An empty batch with room for `transactions` transactions of `size` bytes each.
    pub fn with_capacity(transactions: usize, size: usize) -> Self {
        let (_, prefix_len) = uleb128(size);
        let mut encoded = Vec::with_capacity(MAX_PREFIX + transactions * (prefix_len + size));
        encoded.resize(MAX_PREFIX, 0);
        Self { encoded, len: 0 }
    }

    /// Appends a transaction.
    pub fn push(&mut self, tx: impl AsRef<[u8]>) {
        let tx = tx.as_ref();
        let (prefix, prefix_len) = uleb128(tx.len());
        self.encoded.extend_from_slice(&prefix[..prefix_len]);
        self.encoded.extend_from_slice(tx);
        self.len += 1;
    }

    /// The number of transactions.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the batch holds no transaction.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn into_body(mut self) -> Bytes {
        let (prefix, prefix_len) = uleb128(self.len);
        let start = MAX_PREFIX - prefix_len;
        self.encoded[start..MAX_PREFIX].copy_from_slice(&prefix[..prefix_len]);
        Bytes::from(self.encoded).slice(start..)
    }
}

impl Default for Batch {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Batch {
    fn from_iter<I: IntoIterator<Item = T>>(txs: I) -> Self {
        let mut batch = Self::new();
        txs.into_iter().for_each(|tx| batch.push(tx));
        batch
    }
}

/// The encoding, and how many of its bytes are used.
fn uleb128(mut value: usize) -> ([u8; MAX_PREFIX], usize) {
    let mut bytes = [0; MAX_PREFIX];
    let mut last = 0;
    while value >= 0x80 {
        bytes[last] = value as u8 | 0x80;
        value >>= 7;
        last += 1;
    }
    bytes[last] = value as u8;
    (bytes, last + 1)
}
