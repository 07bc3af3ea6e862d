//! An ABCI application that a test can watch and spoil. Like CometBFT's own server, it answers only on Flush.
//!
//! A transaction is `KEY=VALUE`. The key `bad` fails CheckTx, `fail` fails in its block, and `power:HEX` is a
//! validator update. PrepareProposal reverses what it is offered, leaves out the key `drop`, and turns `:` into `=`.

use std::collections::BTreeMap;
use std::io::{BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use prost::Message;
use sheaf_client::TxHash;
use sheaf_types::Ed25519Key;
use tempfile::TempDir;
use tendermint_proto::v0_38::abci::request::Value as Ask;
use tendermint_proto::v0_38::abci::response::Value as Say;
use tendermint_proto::v0_38::abci::*;
use tendermint_proto::v0_38::crypto::{ProofOp, ProofOps, PublicKey, public_key::Sum};

const SNAPSHOT_INTERVAL: i64 = 7;
const CHUNK_BYTES: usize = 16;

pub struct Mock(Arc<Mutex<State>>, TempDir);

#[derive(Default)]
pub struct State {
    pub height: i64,
    pub pairs: BTreeMap<String, String>,
    /// Between FinalizeBlock and Commit.
    pending: Option<BTreeMap<String, String>>,
    snapshots: BTreeMap<u64, Vec<u8>>,
    restoring: Option<(Snapshot, Vec<u8>)>,
    pub inits: Vec<RequestInitChain>,
    pub blocks: Vec<RequestFinalizeBlock>,
    pub checks: Vec<RequestCheckTx>,
    pub retain_height: i64,
    /// FinalizeBlock waits for as long as this is set.
    pub is_stuck: bool,
    /// A FinalizeBlock is waiting now.
    pub is_held_up: bool,
    /// A block was run on top of one that had not been committed.
    pub ran_twice: bool,
    /// It changes each answer. `None` closes the connection in its place.
    pub spoil: Option<Box<dyn FnMut(Say) -> Option<Say> + Send>>,
    connections: Vec<UnixStream>,
    restarts: usize,
}

impl Mock {
    pub fn serve() -> Self {
        // Not beside the cluster, as a socket's path must be short.
        let mock = Self(Arc::default(), tempfile::tempdir().unwrap());
        mock.listen();
        mock
    }

    /// Makes a new socket, as each run of an application does. It takes the old one's place in one step.
    fn listen(&self) {
        let draft = self.1.path().join("new");
        let (listener, state) = (UnixListener::bind(&draft).unwrap(), self.0.clone());
        std::fs::rename(draft, self.path()).unwrap();
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let run = {
                    let mut state = state.lock().unwrap();
                    state.connections.push(socket.try_clone().unwrap());
                    state.restarts
                };
                let state = state.clone();
                thread::spawn(move || {
                    converse(&socket, &state, run).or(socket.shutdown(std::net::Shutdown::Both).ok())
                });
            }
        });
    }

    pub fn path(&self) -> PathBuf {
        self.1.path().join("app")
    }

    pub fn address(&self) -> String {
        format!("abci:unix://{}", self.path().display())
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    /// As if it had crashed and come back as `next`.
    pub fn restart_as(&self, next: impl FnOnce(&mut State)) {
        self.restart(|state| {
            *state = State::default();
            next(state);
        });
    }

    /// As if it had crashed and come back with all that it had committed.
    pub fn restart_from_disk(&self) {
        self.restart(|state| (state.pending, state.restoring) = (None, None));
    }

    /// Closes the connection in place of the next answer of some kind, once the call has had its effect.
    pub fn drop_next(&self, is_it: fn(&Say) -> bool) {
        let mut is_due = true;
        self.state().spoil =
            Some(Box::new(move |say| (!(is_it(&say) && std::mem::take(&mut is_due))).then_some(say)));
    }

    fn restart(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state();
        self.listen();
        state.connections.drain(..).for_each(|socket| drop(socket.shutdown(std::net::Shutdown::Both)));
        let restarts = state.restarts + 1;
        change(&mut state);
        state.restarts = restarts;
    }
}

fn converse(mut socket: &UnixStream, state: &Mutex<State>, run: usize) -> Option<()> {
    let (mut requests, mut answers) = (BufReader::new(socket), Vec::new());
    loop {
        let mut length = Vec::new();
        while length.last().is_none_or(|byte| *byte >= 0x80) {
            length.push((&mut requests).bytes().next()?.ok()?);
        }
        let mut request = vec![0; prost::decode_length_delimiter(&length[..]).unwrap()];
        requests.read_exact(&mut request).ok()?;
        let request = Request::decode(&request[..]).unwrap().value.unwrap();
        while matches!(request, Ask::FinalizeBlock(_)) && state.lock().unwrap().is_stuck {
            state.lock().unwrap().is_held_up = true;
            thread::sleep(Duration::from_millis(20));
        }
        let (is_flush, mut state) = (matches!(request, Ask::Flush(_)), state.lock().unwrap());
        // A restart may have come between the request and the lock. The node's death would make no difference.
        (state.restarts == run).then_some(())?;
        state.is_held_up &= !matches!(request, Ask::FinalizeBlock(_));
        let mut answer = Some(state.answer(request));
        state.spoil.iter_mut().for_each(|spoil| answer = answer.take().and_then(spoil));
        drop(state);
        answers.extend(Response { value: Some(answer?) }.encode_length_delimited_to_vec());
        if is_flush {
            socket.write_all(&std::mem::take(&mut answers)).ok()?;
        }
    }
}

fn hash(pairs: &BTreeMap<String, String>) -> bytes::Bytes {
    TxHash::of(serde_json::to_vec(pairs).unwrap()).as_bytes().to_vec().into()
}

impl State {
    pub fn has_uncommitted_block(&self) -> bool {
        self.pending.is_some()
    }

    fn answer(&mut self, request: Ask) -> Say {
        match request {
            Ask::Flush(_) => Say::Flush(ResponseFlush {}),
            Ask::Info(_) => Say::Info(ResponseInfo {
                last_block_height: self.height,
                last_block_app_hash: hash(&self.pairs),
                ..Default::default()
            }),
            Ask::InitChain(init) => {
                self.pairs = serde_json::from_slice(&init.app_state_bytes).unwrap_or_default();
                self.inits.push(init);
                Say::InitChain(ResponseInitChain::default())
            }
            Ask::PrepareProposal(offer) => {
                let kept = offer.txs.iter().rev().filter(|transaction| !transaction.starts_with(b"drop="));
                let txs =
                    kept.map(|transaction| String::from_utf8_lossy(transaction).replace(':', "=").into());
                Say::PrepareProposal(ResponsePrepareProposal { txs: txs.collect() })
            }
            Ask::CheckTx(check) => {
                let (code, log) = if check.tx.starts_with(b"bad=") { (3, "it is bad") } else { (0, "") };
                self.checks.push(check);
                Say::CheckTx(ResponseCheckTx { code, log: log.into(), gas_wanted: 9, ..Default::default() })
            }
            Ask::Query(query) => Say::Query(self.query(query)),
            Ask::FinalizeBlock(block) => Say::FinalizeBlock(self.finalize(block)),
            Ask::Commit(_) => {
                (self.pairs, self.height) = (self.pending.take().unwrap(), self.height + 1);
                if self.height % SNAPSHOT_INTERVAL == 0 {
                    self.snapshots.insert(self.height as u64, serde_json::to_vec(&self.pairs).unwrap());
                }
                Say::Commit(ResponseCommit { retain_height: self.retain_height })
            }
            other => self.answer_for_state_sync(other),
        }
    }

    fn query(&self, RequestQuery { data, path, height, prove }: RequestQuery) -> ResponseQuery {
        let value = self.pairs.get(str::from_utf8(&data).unwrap()).cloned().unwrap_or_default();
        let step = ProofOp { r#type: path.clone(), key: data.to_vec(), data: hash(&self.pairs).into() };
        ResponseQuery {
            code: u32::from(path == "/unknown"),
            value: value.into(),
            height: if height == 0 { self.height } else { height },
            proof_ops: prove.then(|| ProofOps { ops: vec![step] }),
            ..Default::default()
        }
    }

    fn finalize(&mut self, block: RequestFinalizeBlock) -> ResponseFinalizeBlock {
        assert_eq!(block.height, self.height + 1, "the heights have a gap");
        self.ran_twice |= self.has_uncommitted_block();
        let (mut pairs, mut answer) = (self.pairs.clone(), ResponseFinalizeBlock::default());
        for tx in &block.txs {
            let (key, value) = str::from_utf8(tx).unwrap().split_once('=').unwrap();
            if let Some(key) = key.strip_prefix("power:") {
                let pub_key =
                    Some(PublicKey { sum: Some(Sum::Ed25519(key.parse::<Ed25519Key>().unwrap().0.into())) });
                answer.validator_updates.push(ValidatorUpdate { pub_key, power: value.parse().unwrap() });
            }
            let attributes = vec![EventAttribute { key: "key".into(), value: key.into(), index: true }];
            answer.tx_results.push(ExecTxResult {
                code: if key == "fail" { 5 } else { 0 },
                data: pairs.insert(key.into(), value.chars().take(64).collect()).unwrap_or_default().into(),
                log: format!("set {key}"),
                gas_used: 4,
                events: vec![Event { r#type: "set".into(), attributes }],
                ..Default::default()
            });
        }
        answer.app_hash = hash(self.pending.insert(pairs));
        self.blocks.push(block);
        answer
    }

    fn answer_for_state_sync(&mut self, request: Ask) -> Say {
        match request {
            Ask::ListSnapshots(_) => {
                let describe = |(&height, bytes): (_, &Vec<u8>)| Snapshot {
                    height,
                    chunks: bytes.len().div_ceil(CHUNK_BYTES) as u32,
                    ..Default::default()
                };
                Say::ListSnapshots(ResponseListSnapshots {
                    snapshots: self.snapshots.iter().map(describe).collect(),
                })
            }
            Ask::LoadSnapshotChunk(load) => {
                let chunk =
                    self.snapshots[&load.height].chunks(CHUNK_BYTES).nth(load.chunk as usize).unwrap();
                Say::LoadSnapshotChunk(ResponseLoadSnapshotChunk { chunk: chunk.to_vec().into() })
            }
            Ask::OfferSnapshot(offer) => {
                assert!(
                    self.height == 0 && self.inits.is_empty(),
                    "only a blank application takes a snapshot"
                );
                self.restoring =
                    Some((Snapshot { hash: offer.app_hash, ..offer.snapshot.unwrap() }, Vec::new()));
                Say::OfferSnapshot(ResponseOfferSnapshot {
                    result: response_offer_snapshot::Result::Accept.into(),
                })
            }
            Ask::ApplySnapshotChunk(apply) => {
                let (snapshot, bytes) = self.restoring.as_mut().unwrap();
                bytes.extend(apply.chunk);
                if apply.index + 1 == snapshot.chunks {
                    (self.pairs, self.height) =
                        (serde_json::from_slice(bytes).unwrap(), snapshot.height as i64);
                    assert_eq!(hash(&self.pairs), snapshot.hash, "the offer's hash is not the snapshot's");
                }
                let result = response_apply_snapshot_chunk::Result::Accept.into();
                Say::ApplySnapshotChunk(ResponseApplySnapshotChunk { result, ..Default::default() })
            }
            other => panic!("Sheaf never sends {other:?}"),
        }
    }
}
