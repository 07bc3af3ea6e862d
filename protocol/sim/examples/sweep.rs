//! Runs part of the soak on one thread, and stops at the first violation. It needs nothing but `protocol/`.
//!
//! `cargo run -p sheaf-sim --example sweep -- FIRST_SEED RUNS`

use std::error::Error;
use std::process::ExitCode;

use sheaf_sim::Scenario;

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let numbers: Vec<u64> =
        std::env::args().skip(1).map(|number| number.parse()).collect::<Result<_, _>>()?;
    let [first, runs] = numbers[..] else { return Err("give the first seed and the number of runs".into()) };
    for seed in first..first.saturating_add(runs) {
        if let Some(failure) = Scenario::from_sweep(seed).run()?.failures.first() {
            println!("{failure}");
            return Ok(ExitCode::FAILURE);
        }
    }
    println!("no violation in {runs} runs");
    Ok(ExitCode::SUCCESS)
}
