//! Measures on this machine the signature costs that `localnet sim --cpu` charges.
//!
//! `cargo run --release -p sheaf-sim --example costs`

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use sheaf_sim::{Keyring, Signatures};
use sheaf_types::{Claim, Parameters, ValidatorIndex};

const REPEATS: usize = 500;

/// Prints the median time of `work`, which is given a number that differs each time.
fn measure<T>(name: &str, mut work: impl FnMut(usize) -> T) {
    let mut time = |turn| {
        let started = Instant::now();
        black_box(work(turn));
        started.elapsed()
    };
    let mut times: Vec<_> = (0..REPEATS).map(&mut time).collect();
    times.sort_unstable();
    println!("{name:40} {:6} µs", times[REPEATS / 2].as_micros());
}

fn main() -> Result<(), Box<dyn Error>> {
    let keyring = Keyring::new(Signatures::Bls, 0, &[1; 4], Parameters::default())?;
    let (author, verifier) = (ValidatorIndex(0), keyring.committee().verifier());
    let signer = keyring.signer(author);
    let (signature, proposal) = (signer.sign(b"vote"), signer.sign_proposal(b"block"));
    // A check that fails takes as long as one that passes, and is never remembered.
    let claim =
        |turn: usize| Claim { message: turn.to_le_bytes().into(), signers: [author].into_iter().collect() };

    measure("BLS: sign", |turn| signer.sign(&turn.to_le_bytes()));
    measure("BLS: check an aggregate of one message", |turn| verifier.verify(&[claim(turn)], &signature));
    measure("BLS: check one of two messages", |turn| {
        verifier.verify(&[claim(turn), claim(turn + 1)], &signature)
    });
    measure("BLS: aggregate ten signatures", |_| verifier.aggregate(&[signature; 10]));
    measure("Ed25519: sign", |turn| signer.sign_proposal(&turn.to_le_bytes()));
    measure("Ed25519: check", |_| verifier.verify_proposal(author, b"block", &proposal));
    Ok(())
}
