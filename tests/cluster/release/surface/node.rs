//! What `sheaf-node` documents.

use std::fmt::Debug;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use sheaf_node::{AppError, Application, Client, Cluster, CommittedSlot, Node, Snapshots, run, run_with};

implement!(Cluster, Node => Send + Sync + 'static);
implement!(CommittedSlot<'static> => Debug + Send + Sync);

readable!(CommittedSlot<'static> { slot: u64, epoch: u64, time_ms: u64, first_index: u64 });
readable!(CommittedSlot<'static> { transactions: &'static [&'static [u8]] });

const _: fn(&Path) -> Result<()> = run;
const _: fn(&Node) -> Client = Node::client;
const _: fn(Node) -> Result<()> = Node::stop;
const _: fn(&Cluster) -> Vec<Client> = Cluster::clients;
const _: [fn(&mut Cluster, usize) -> Result<()>; 2] = [Cluster::stop, Cluster::restart];
const _: fn(Client) -> sheaf_client::Client = |client| client;
const _: fn(AppError) -> Box<dyn std::error::Error + Send + Sync> = |error| error;

fn slot<'a>(number: u64, transactions: &'a [&'a [u8]]) -> CommittedSlot<'a> {
    CommittedSlot::new(number, number, number, transactions).in_epoch(number)
}

fn starting<A: Application + 'static>(
    home: &Path,
    settings: &[&str],
    open: impl Fn(&Path) -> Result<A, AppError> + Copy + Send + Sync + 'static,
) -> (Result<()>, Result<Node>, Result<Cluster>) {
    (run_with::<A>(home, open), Node::start::<A>(home, open), Cluster::start::<A>(4_usize, settings, open))
}

/// Has only the methods that were required, and is `Send` but not `Sync`.
struct Smallest(Box<dyn Application>);

impl Application for Smallest {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        self.0.last_applied()
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        self.0.apply(slot)
    }

    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        self.0.query(key)
    }
}

const _: fn(&Smallest) -> Result<Vec<u8>, AppError> = <Smallest as Application>::hash;
const _: fn(&Smallest) -> Result<Vec<(String, u64)>, AppError> = <Smallest as Application>::stakes;
const _: fn(&Smallest) -> u64 = <Smallest as Application>::retain_from;
const _: fn(&Smallest) -> Option<Arc<dyn Snapshots>> = <Smallest as Application>::snapshots;

struct Wrapped(Arc<dyn Snapshots>);

impl Snapshots for Wrapped {
    fn export(&self, epoch: u64, out: &mut dyn Write) -> Result<bool, AppError> {
        self.0.export(epoch, out)
    }

    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>> {
        self.0.hash(state)
    }

    fn import(&self, epoch: u64, slot: u64, state: &mut dyn Read) -> Result<(), AppError> {
        self.0.import(epoch, slot, state)
    }

    fn rewind(&self, epoch: u64, slot: u64) -> Result<(), AppError> {
        self.0.rewind(epoch, slot)
    }
}
