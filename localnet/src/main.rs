//! `localnet`: a Sheaf cluster on one machine, with faults and load.

mod bench;
mod chaos;
mod cli;
mod cluster;
mod commands;
mod compare;
mod dashboard;
mod delays;
mod export;
mod governance;
mod interrupt;
mod node;
mod output;
mod patience;

use std::io;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser};

use crate::cli::{Cli, Command, GuardianCommand};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match dispatch(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if reader_left(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::progress(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn dispatch(command: Command) -> Result<()> {
    match command {
        Command::Up(args) => block_on(commands::up::run(args)),
        Command::Status(args) => block_on(commands::status::run(args)),
        Command::Logs(args) => commands::logs::run(args),
        Command::Stop(args) => commands::lifecycle::stop(args),
        Command::Start(args) => block_on(commands::lifecycle::start(args)),
        Command::Add(args) => block_on(commands::membership::add(args)),
        Command::Remove(args) => block_on(commands::membership::remove(args)),
        Command::Partition(args) => commands::partition::partition(args),
        Command::Heal(args) => commands::partition::heal(args),
        Command::Slow(args) => commands::slow::run(args),
        Command::Byzantine(args) => block_on(commands::byzantine::run(args)),
        Command::Clock(args) => commands::clock::run(args),
        Command::Down(args) => commands::lifecycle::down(args),
        Command::Reset(args) => commands::lifecycle::reset(args),
        Command::Verify(args) => block_on(commands::verify::run(args)),
        Command::Bench(args) => block_on(bench::run(args)),
        Command::Chaos(args) => block_on(chaos::run(args)),
        Command::Sim(args) => commands::sim::run(args),
        Command::Export(args) => export::run(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "localnet", &mut script);
            output::print(String::from_utf8_lossy(&script))
        }
        Command::Dashboard { dir } => dashboard::serve(&dir),
        Command::Run { home } => node::run(&home),
        Command::Guardian(GuardianCommand::Run { home }) => Ok(sheaf_guardian::run(&home)?),
    }
}

/// One thread, so that the nodes have the other cores.
fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.context("cannot start the async runtime")?.block_on(command)
}

/// As in `localnet logs node0 | head`.
fn reader_left(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
