//! Work on the database of a node that is not running. None of it touches the guardian.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sheaf_abci::Gateway;
use sheaf_comet::initial_height;
use sheaf_config::{AppKind, Home};
use sheaf_consensus::Anchor;
use sheaf_ledger::Snapshots;
use sheaf_storage::snapshot::{self, SnapshotFile};
use sheaf_storage::{Checked, PendingRewrite, Store, StoreError};
use sheaf_types::{Epoch, Genesis, Opening, Slot, Waypoint};

use crate::apps::Source;

pub struct StoppedNode {
    store: Arc<Store>,
    /// `None` for one that is compiled into another program.
    app: Option<Arc<dyn Snapshots>>,
    abci: Option<Arc<Gateway>>,
    /// Whether its state is in this database, and so can be checked and rolled back.
    is_built_in: bool,
    /// The application's last slot, if it keeps any state.
    applied: Option<Slot>,
    waypoint: Option<Waypoint>,
}

/// Where a rollback has left the application.
pub struct RolledBack {
    pub epoch: Epoch,
    pub slot: Slot,
    pub log_size: u64,
}

pub(crate) fn refuse_unfinished(store: &Store) -> Result<()> {
    match store.pending_rewrite()? {
        None => Ok(()),
        Some(PendingRewrite::Import) => {
            bail!("an import was cut short; run `sheaf snapshot import` again, or remove db/")
        }
        Some(PendingRewrite::Rollback(epoch)) => {
            bail!("a rollback was cut short; run `sheaf db rollback --epoch {epoch}` again")
        }
    }
}

fn expect_database(home: &Path) -> Result<()> {
    let database = Home::new(home).db_dir();
    ensure!(database.exists(), "there is no database at {}; check --home", database.display());
    Ok(())
}

impl StoppedNode {
    /// Creates the database if there is none.
    pub fn create(home: &Path) -> Result<Self> {
        Self::open_with(home, Store::open)
    }

    pub fn open(home: &Path) -> Result<Self> {
        expect_database(home).and_then(|()| Self::create(home))
    }

    /// Writes nothing to the home, so it leaves any damage as it was found.
    pub fn open_read_only(home: &Path) -> Result<Self> {
        expect_database(home).and_then(|()| Self::open_with(home, Store::open_read_only))
    }

    fn open_with(home: &Path, open: fn(&Path, Genesis, bool) -> Result<Store, StoreError>) -> Result<Self> {
        let home = Home::new(home);
        let config = home.load_config()?;
        let store = Arc::new(open(&home.db_dir(), home.load_genesis()?, config.tx_index)?);
        let is_built_in = matches!(config.app, AppKind::Kv | AppKind::None);
        let (mut app, mut abci, mut applied) = (None, None, None);
        if config.app != AppKind::Library {
            let source = Source::new(&home, &config, store.genesis(), None, Arc::default())?;
            (app, abci) = (source.snapshots(&store)?, source.gateway().inspect(|abci| abci.never_wait()));
            if is_built_in {
                let last = source.open(&store, false)?.last_applied();
                applied = last.map_err(|error| anyhow!("the application failed: {error}"))?.map(Slot);
            }
        }
        Ok(Self { store, app, abci, is_built_in, applied, waypoint: config.waypoint })
    }

    fn app(&self) -> Result<&dyn Snapshots> {
        self.app
            .as_deref()
            .context("`app` in node.toml is `library`, and its state is out of this command's reach")
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn check(&self, progress: impl FnMut(&Checked)) -> Result<Checked> {
        refuse_unfinished(&self.store)?;
        let checked = self.store.check(progress)?;
        if !self.is_built_in {
            return Ok(checked);
        }
        let epoch = self.kept_opening(None)?.state.epoch;
        snapshot::verify_own(&self.store, self.app()?, epoch).with_context(|| {
            let remedy = format!("try `sheaf db rollback --epoch {}`", epoch - 1);
            format!("the state that opened epoch {epoch} is unsound; {remedy}")
        })?;
        Ok(checked)
    }

    /// `None` stands for the current epoch.
    pub fn roll_back(&self, epoch: Option<Epoch>) -> Result<RolledBack> {
        if let (Some(abci), None) = (&self.abci, epoch) {
            return self.forget_answers(abci);
        }
        ensure!(
            self.is_built_in,
            "this application keeps its own state; roll that back or reset it, and the node replays the rest"
        );
        let opening = self.kept_opening(epoch)?;
        let epoch = opening.state.epoch;
        if !matches!(self.store.pending_rewrite()?, Some(PendingRewrite::Rollback(begun)) if epoch <= begun) {
            refuse_unfinished(&self.store)?;
        }
        let is_done = snapshot::roll_back(&self.store, self.app()?, epoch).with_context(|| {
            format!("cannot go back to epoch {epoch}; try an earlier --epoch, or remove db/ to sync again")
        })?;
        ensure!(is_done, "the application no longer has epoch {epoch}");
        Ok(RolledBack { epoch, slot: opening.slot, log_size: opening.tree.size })
    }

    /// An ABCI application goes back by its own means. The node then stops holding it to what it answered before.
    fn forget_answers(&self, abci: &Gateway) -> Result<RolledBack> {
        refuse_unfinished(&self.store)?;
        let height = abci.reported_height().context("cannot ask the application for its height")?;
        if initial_height(&self.store.genesis().parameters).is_some() {
            return self.forget_heights_after(height);
        }
        let slot = Slot(height);
        self.store.check_replayable(slot)?;
        self.store.forget_outcomes_after(slot)?;
        let epoch = self.store.slot(slot)?.map_or(self.store.first_epoch(), |record| record.epoch);
        Ok(RolledBack { epoch, slot, log_size: self.store.log_size_before(slot + 1)? })
    }

    /// The chain is cut again from the last epoch that it had wholly run by `height`.
    fn forget_heights_after(&self, height: u64) -> Result<RolledBack> {
        ensure!(
            self.store.forget_heights_after(height)?,
            "the application is at height {height}, and this node has pruned the log since then; remove db/, and sync again"
        );
        let slot = self.store.last_chain()?.map_or(Slot::GENESIS, |row| row.slot);
        let epoch = self
            .store
            .slot(slot + 1)?
            .map_or(self.store.current_opening()?.state.epoch, |record| record.epoch);
        Ok(RolledBack { epoch, slot, log_size: self.store.log_size_before(slot + 1)? })
    }

    /// Writes a file that has been read back and verified, or none.
    pub fn export(&self, epoch: Option<Epoch>, path: &Path) -> Result<Arc<Opening>> {
        refuse_unfinished(&self.store)?;
        let opening = self.kept_opening(epoch)?;
        let epoch = opening.state.epoch;
        ensure!(
            epoch > Epoch(0),
            "the first epoch starts from the genesis, and has no snapshot; wait for the next"
        );
        ensure!(!path.exists(), "{} exists; choose another name", path.display());
        let file = File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
        let write = || {
            let mut out = BufWriter::new(file);
            let is_kept = snapshot::export_file(&self.store, self.app()?, epoch, &mut out)?;
            ensure!(is_kept, "the application has no snapshot that leads to epoch {epoch}");
            out.into_inner()?.sync_all()?;
            SnapshotFile::verify(path, &self.store, self.app()?, |_| Ok(()))?;
            Ok(opening)
        };
        write()
            .inspect_err(|_| drop(fs::remove_file(path)))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// The file must pass through `waypoint`, and not contradict the one in `node.toml`.
    pub fn import(&self, path: &Path, waypoint: Option<Waypoint>) -> Result<Opening> {
        let (mut configured, mut given) = (Anchor(self.waypoint), Anchor(waypoint));
        let observe = |opening: &Opening| {
            configured.observe(opening).and(given.observe(opening)).map_err(|_| {
                "its history does not pass through the waypoint; check that, and the file's source".to_owned()
            })
        };
        let file = SnapshotFile::verify(path, &self.store, self.app()?, observe)
            .with_context(|| format!("{} is refused, and nothing has changed", path.display()))?;
        ensure!(given.is_reached(), "{} ends before the waypoint; get a newer snapshot", path.display());
        let (opening, current) = (file.opening.clone(), self.store.current_opening()?.state.epoch);
        let is_repeat = self.store.pending_rewrite()? == Some(PendingRewrite::Import);
        ensure!(
            opening.state.epoch > current || is_repeat && opening.state.epoch == current,
            "the snapshot is of epoch {}, and this node has reached epoch {current}; remove db/ to start from it",
            opening.state.epoch
        );
        if let Some(abci) = self.abci.as_ref().filter(|_| !is_repeat) {
            let height = abci.reported_height().context("cannot ask the application for its height")?;
            ensure!(height == 0, "the application is at height {height}; reset its state, and import again");
        }
        file.import(&self.store, self.app()?)?;
        Ok(opening)
    }

    fn kept_opening(&self, epoch: Option<Epoch>) -> Result<Arc<Opening>> {
        let (first, mut current) = (self.store.first_epoch(), self.store.current_opening()?.state.epoch);
        // After a rollback the application lacks the later epochs, until the node has run.
        while current > first
            && self.applied.is_some_and(|applied| {
                self.store.expect_opening(current).is_ok_and(|opening| applied < opening.slot)
            })
        {
            current = current - 1;
        }
        let epoch = epoch.unwrap_or(current);
        ensure!(
            (first..=current).contains(&epoch),
            "this node keeps epochs {first} to {current}, not {epoch}"
        );
        Ok(self.store.expect_opening(epoch)?)
    }
}
