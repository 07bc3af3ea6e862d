//! What a byte and a slot cost, on one core: `cargo bench -p sheaf-benches`.

use bytes::Bytes;
use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use sheaf_fixtures::{Network, at, id, keys};
use sheaf_ledger::{Ledger, SlotEnd};
use sheaf_shred::{Assembler, Piece, Progress, Route, Shredder};
use sheaf_types::{Group, Parameters, Position, Signer, Slot, ValidatorIndex};

/// As in the node.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const TRANSACTION_BYTES: usize = 512;
/// 1 MiB.
const BLOCK_TRANSACTIONS: u64 = 2048;

/// A block's worth, different for each `slot`.
fn transactions(slot: u64) -> Vec<Bytes> {
    let transaction =
        |index: u64| (slot * BLOCK_TRANSACTIONS + index).to_le_bytes().repeat(TRANSACTION_BYTES / 8).into();
    (0..BLOCK_TRANSACTIONS).map(transaction).collect()
}

fn blocks(criterion: &mut Criterion) {
    let committee = Network::fast().committee;
    let (tips, transactions) = (committee.opening_tips(), transactions(1));
    let mut shredder = Shredder::new(committee.clone());
    let mut build = |route| {
        shredder
            .build_for(route, Slot(1), tips[0], 0, Default::default(), &transactions)
            .expect("the block is valid")
    };
    let mut group = criterion.benchmark_group("block of 1 MiB");
    group.throughput(Throughput::Bytes(BLOCK_TRANSACTIONS * TRANSACTION_BYTES as u64));
    group.bench_function("shred for direct", |bencher| bencher.iter(|| build(Route::Direct)));
    group.bench_function("shred for relay", |bencher| bencher.iter(|| build(Route::Relay)));

    let block = build(Route::Relay);
    let sign =
        |(part, root): (u32, &_)| keys(0).sign_proposal(&committee.proposal_message(Slot(1), part, *root));
    let signatures: Vec<_> = (0..).zip(block.roots()).map(sign).collect();
    let shreds = block.dispatch(&signatures, &committee).into_iter().map(|parcel| parcel.piece);
    for (name, pieces) in [
        ("verify", block.pieces(&signatures).collect::<Vec<_>>()),
        ("recover with half of the data shreds lost", shreds.step_by(2).collect()),
    ] {
        // One assembler would ignore the second copy, so each run gets its own, and pays for its buffers.
        let assemble = |(mut assembler, pieces): (Assembler, Vec<Piece>)| {
            let add = |piece| assembler.add(piece, Slot::GENESIS).expect("the piece is genuine");
            let last = pieces.into_iter().flat_map(add).last();
            assert!(matches!(last, Some(Progress::Complete(_))));
        };
        let setup = || (Assembler::new(committee.clone(), ValidatorIndex(1), &tips), pieces.clone());
        group.bench_function(name, |bencher| bencher.iter_batched(setup, assemble, BatchSize::PerIteration));
    }
    group.finish();
}

fn certificates(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("verify a certificate");
    for size in [4, 31, 100] {
        let network = Network::new(&vec![1; size], Parameters::default());
        let committee = &network.committee;
        let votes = Group {
            vector: committee.validators().map(|_| Some(id('a'))).collect(),
            signers: committee.validators().take(committee.quorum() as usize).collect(),
            justification: None,
        };
        // A new slot every time, as the verifier remembers what it has checked.
        let mut slot = Slot::GENESIS;
        let mut certify = || {
            slot = slot + 1;
            network.certify(Position { slot, ..at(1, 2) }, [votes.clone()])
        };
        group.bench_function(format!("{size} validators"), |bencher| {
            bencher.iter_batched(
                &mut certify,
                |certificate| certificate.verify(committee).expect("it is valid"),
                BatchSize::PerIteration,
            )
        });
    }
    group.finish();
}

fn ledger(criterion: &mut Criterion) {
    let committee = Network::fast().committee;
    let (tips, mut ledger) = (committee.opening_tips(), Ledger::new(committee.clone()));
    let mut slot = Slot::GENESIS;
    let mut next_block = || {
        slot = slot + 1;
        (slot, transactions(slot.0))
    };
    let mut append = |(slot, transactions): &mut (Slot, Vec<Bytes>)| {
        let appended = ledger.append(*slot, tips[0], 0, transactions.iter().map(|bytes| &bytes[..]));
        assert!(appended.copies.is_empty());
        let (decided_at, ranking) = (Position { slot: *slot, ..at(1, 2) }, committee.validators().collect());
        ledger.close_slot(
            SlotEnd { decided_at, ranking, value: Default::default(), tips: tips.clone() },
            Default::default(),
        )
    };
    // With a full window every id that enters pushes one out, and the table no longer fits the cache.
    while append(&mut next_block()).window_start == 0 {}
    let mut group = criterion.benchmark_group("ledger");
    group.throughput(Throughput::Elements(BLOCK_TRANSACTIONS));
    group.bench_function("append 2,048 transactions to a full window", |bencher| {
        bencher.iter_batched_ref(&mut next_block, &mut append, BatchSize::PerIteration)
    });
    group.finish();
}

criterion_group!(benches, blocks, certificates, ledger);
criterion_main!(benches);
