//! Nodes inside a program of your own.

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow};
use sheaf_client::Client;
use sheaf_config::{AppKind, Home, NewValidator, NodeConfig, Override, build_genesis, write_genesis};
use sheaf_ledger::{AppError, Application};
use sheaf_types::Parameters;
use tempfile::TempDir;

use crate::apps::{self, Factory};
use crate::open::NodeResources;
use crate::stop::Stop;
use crate::{Hooks, free_addresses, run};

/// A node on threads of its own. It touches neither signals nor logging, and stops when it is dropped.
pub struct Node {
    client: Client,
    stop: Stop,
    thread: Option<JoinHandle<Result<()>>>,
}

/// Validators with equal stakes on loopback, in a temporary directory. It all goes when this is dropped.
pub struct Cluster {
    /// Before `homes`, so that they stop first.
    nodes: Vec<(PathBuf, Client, Option<Node>)>,
    app: Factory,
    _homes: TempDir,
}

impl Node {
    /// Returns once the application has been replayed and the node has started. `open` is as for [`crate::run_with`].
    pub fn start<A: Application + 'static>(
        home: &Path,
        open: impl Fn(&Path) -> Result<A, AppError> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::launch(home, apps::factory(open))
    }

    fn launch(home: &Path, app: Factory) -> Result<Self> {
        let (home, stop, (report, started)) = (Home::new(home), Stop::default(), mpsc::sync_channel(1));
        let resources = NodeResources::open(home.clone(), home.load_config()?, Some(app), stop.clone())?;
        let client = resources.access.own_client(resources.api.local_addr()?)?;
        let operate = move || run::operate(resources, Hooks::default(), move || _ = report.try_send(()));
        let node =
            Self { client, stop, thread: Some(thread::Builder::new().name("node".into()).spawn(operate)?) };
        match started.recv() {
            Ok(()) => Ok(node),
            Err(_) => node.stop().and(Err(anyhow!("the node stopped as it started"))),
        }
    }

    /// A client for its HTTP API, with the token that the node started with. Under TLS it trusts the node's own
    /// certificate file and dials the listening address; make a client of your own if the certificate has another name.
    pub fn client(&self) -> Client {
        self.client.clone()
    }

    /// Stops it, once the transactions that it has accepted have committed or been saved. If it had failed before, this is the reason.
    pub fn stop(mut self) -> Result<()> {
        self.join()
    }

    fn join(&mut self) -> Result<()> {
        self.stop.give();
        let Some(thread) = self.thread.take() else { return Ok(()) };
        thread.join().map_err(|_| anyhow!("the node panicked"))?
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Err(cause) = self.join() {
            tracing::error!("{cause:#}");
        }
    }
}

impl Cluster {
    /// Starts `size` validators. Each of `settings` is a genesis parameter or a node setting, as `KEY=VALUE`.
    pub fn start<A: Application + 'static>(
        size: usize,
        settings: &[&str],
        open: impl Fn(&Path) -> Result<A, AppError> + Send + Sync + 'static,
    ) -> Result<Self> {
        let (mut parameters, mut config) = (Parameters::for_new_network(), NodeConfig::default());
        for setting in settings {
            setting.parse::<Override>()?.apply(&mut parameters, &mut config)?;
        }
        let (homes, mut validators) = (tempfile::tempdir().context("cannot make a directory")?, Vec::new());
        for (number, address) in free_addresses(size, &[])?.into_iter().enumerate() {
            (config.app, config.api.listen, config.p2p.listen) = (AppKind::Library, address, address);
            let new = NewValidator { name: format!("node{number}"), address: address.to_string(), stake: 1 };
            validators.push(Home::new(homes.path().join(&new.name)).init(&new, &config)?);
        }
        let (genesis, app) = (build_genesis("embedded", parameters, validators)?, apps::factory(open));
        let mut nodes = Vec::new();
        for validator in &genesis.validators {
            let home = homes.path().join(&validator.name);
            write_genesis(&Home::new(&home).genesis_path(), &genesis)?;
            let node = Node::launch(&home, app.clone())?;
            nodes.push((home, node.client(), Some(node)));
        }
        Ok(Self { nodes, app, _homes: homes })
    }

    /// A client for each node, in order.
    pub fn clients(&self) -> Vec<Client> {
        self.nodes.iter().map(|(_, client, _)| client.clone()).collect()
    }

    /// Stops one node, as [`Node::stop`] does.
    pub fn stop(&mut self, node: usize) -> Result<()> {
        let (.., running) = self.nodes.get_mut(node).with_context(|| format!("there is no node {node}"))?;
        running.take().map_or(Ok(()), Node::stop)
    }

    /// Starts a node again from its home, with its application opened afresh.
    pub fn restart(&mut self, node: usize) -> Result<()> {
        self.stop(node)?;
        let (home, _, running) = &mut self.nodes[node];
        *running = Some(Node::launch(home, self.app.clone())?);
        Ok(())
    }
}
