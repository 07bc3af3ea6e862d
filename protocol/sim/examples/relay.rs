//! Prints what `relay` dissemination costs a proposer, and how it stands up to silent validators.
//!
//! `cargo run -p sheaf-sim --example relay -- [BLOCKS [SEED]]`

use std::error::Error;
use std::time::Duration;

use sheaf_sim::{Adversary, Dissemination, RelayTrial, Scenario};
use sheaf_types::{BlockIds, Stake};

const VALIDATORS: Stake = 100;
/// How many of each row's blocks are really assembled, at every validator that is not silent.
const ASSEMBLED: u64 = 5;
/// Trees with more levels take far longer to walk, so their rows have this many times fewer blocks.
const DEEP_TREE_DIVISOR: u64 = 50;

fn main() -> Result<(), Box<dyn Error>> {
    let numbers: Vec<u64> =
        std::env::args().skip(1).map(|number| number.parse()).collect::<Result<_, _>>()?;
    let (blocks, seed) = match numbers[..] {
        [] => (10_000, 0),
        [blocks @ 1..=u64::MAX] => (blocks, 0),
        [blocks @ 1..=u64::MAX, seed] => (blocks, seed),
        _ => return Err("give a number of blocks above zero, and perhaps a seed".into()),
    };
    print_trials(blocks, seed)?;
    print_whole_nodes(seed)
}

fn print_trials(blocks: u64, seed: u64) -> Result<(), Box<dyn Error>> {
    let equal: fn(Stake) -> Stake = |_| 1;
    let rows = [
        ("equal", equal, BlockIds::Chained, None),
        ("equal", equal, BlockIds::Double, None),
        ("1 to 100", |rank| rank, BlockIds::Chained, None),
        ("1/rank", |rank| 100_000 / rank, BlockIds::Chained, None),
        ("equal", equal, BlockIds::Chained, Some(32)),
    ];
    println!("{VALIDATORS} validators, blocks of 1 MiB, seed {seed}; {ASSEMBLED} blocks a row are assembled");
    println!("stakes    ids      fan-out  upload  silent  reached every other validator");
    for (name, stake, block_ids, fan_out) in rows {
        let blocks = if fan_out.is_some() { blocks.div_ceil(DEEP_TREE_DIVISOR) } else { blocks };
        let mut trial = RelayTrial::new((1..=VALIDATORS).map(stake).collect(), blocks, ASSEMBLED);
        let fan_out = fan_out.unwrap_or(trial.parameters.relay_fan_out);
        (trial.seed, trial.parameters.block_ids, trial.parameters.relay_fan_out) = (seed, block_ids, fan_out);
        let figures = trial.run()?;
        println!(
            "{name:9} {:8} {fan_out:7}  {:5.3}x  {:5.1}%  {} of {blocks} ({:.2}%)",
            format!("{block_ids:?}").to_lowercase(),
            figures.upload_multiple,
            100.0 * figures.silent_share,
            figures.reached_all,
            100.0 * figures.reached_all as f64 / blocks as f64,
        );
    }
    Ok(())
}

/// Every simulated node keeps every block in memory, which rules out a hundred of them at this block size.
fn print_whole_nodes(seed: u64) -> Result<(), Box<dyn Error>> {
    for dissemination in [Dissemination::Relay, Dissemination::Direct] {
        let mut scenario = Scenario {
            seed,
            dissemination,
            transaction_bytes: 16 << 10,
            transactions_per_second: 128,
            ..Scenario::new(7, Adversary::None)
        };
        scenario.pacing.slot_interval = Duration::from_millis(500);
        scenario.parameters.max_block_bytes = 1 << 20;
        let summary = scenario.run()?;
        if let Some(failure) = summary.failures.first() {
            return Err(failure.to_string().into());
        }
        let multiple = summary.upload_multiple().ok_or("nothing was proposed")?;
        println!("7 whole nodes, blocks of up to 1 MiB, {dissemination:?}: upload {multiple:.3}x");
    }
    Ok(())
}
