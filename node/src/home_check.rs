//! Compares the parts of a home with one another, as each can be sound by itself and yet not the right one.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail};
use sheaf_config::{AppKind, Home, NodeConfig, read_validator};
use sheaf_guardian::{Answers, GuardianLink, LinkError};
use sheaf_safety::{ConsensusState, Request, Response};
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Digest, Ed25519Key, Validator, ValidatorIndex};

use crate::apps::read_app_state;

type Link = Box<dyn GuardianLink>;

/// Fails if the database is older than what the guardian has signed and no other node is known to have the rest.
/// Returns the link, which logs such a difference when the guardian first answers.
pub(crate) fn compare_parts(
    home: &Home,
    config: &NodeConfig,
    store: &Arc<Store>,
    guardian: Option<Link>,
) -> Result<Option<Link>> {
    let (name, opening) = (home.own_name()?, store.current_opening()?);
    let validators = &opening.state.charter.validators;
    let listed = validators.iter().position(|validator| Some(&validator.name) == name.as_ref());
    if let Some(listed) = listed {
        warn_of_altered_identity(home, &validators[listed])?;
    }
    if matches!(config.app, AppKind::Abci(_))
        && sheaf_comet::initial_height(&store.genesis().parameters).is_none()
    {
        warn_of_altered_app_state(home, store)?;
    }
    // With failover the guardian is often ahead, as it has served the other node.
    let mut link = match guardian {
        Some(link) if !config.failover => link,
        other => return Ok(other),
    };
    let lane = listed.map(|position| ValidatorIndex(position as u16));
    let database = Database { store: store.clone(), path: home.db_dir(), lane };
    // A guardian that is away now is compared when it answers. It refuses to sign a second history in any case.
    if lane.is_some()
        && validators.len() == 1
        && config.p2p.peers.is_empty()
        && let Ok(answers) = link.call(&[Request::ConsensusState])
        && let Some(state) = state_in(&answers)
        && let Some(shortfall) = database.shortfall(state)?
    {
        bail!(
            "{shortfall}. This node knows no other from which to fetch the rest, and will not start a second \
             history; put back an up-to-date copy of db/, or list a node that has the log in `p2p.peers`"
        );
    }
    Ok(Some(Box::new(ComparingLink { link, unchecked: Some(database) })))
}

/// Any 64 hex digits are a key, so a changed digit would silently make this validator an observer.
fn warn_of_altered_identity(home: &Home, listed: &Validator) -> Result<()> {
    let known = [listed.identity_key, read_validator(&home.validator_path())?.identity_key];
    if !home.load_identities()?.iter().any(|seed| known.contains(&Ed25519Key::from_seed(seed))) {
        tracing::warn!(
            "{} holds neither the key in validator.json nor the one that this epoch lists for {}, so this node \
             runs as an observer; unless that is meant, restore the file from a backup",
            home.path().join("identity.json").display(),
            listed.name
        );
    }
    Ok(())
}

/// It is only a warning, as the file is needed again only if the application loses its state.
fn warn_of_altered_app_state(home: &Home, store: &Store) -> Result<()> {
    let path = home.app_state_path();
    let digest = Digest(blake3::hash(&read_app_state(&path)?).into());
    match store.origin()? {
        Some(first) if first == digest => {}
        Some(_) if store.last_slot()?.is_some() => tracing::warn!(
            "{} is missing or has changed since this chain began, so an application that is reset would start from \
             another state; copy it from another node",
            path.display()
        ),
        Some(_) | None => store.keep_origin(digest)?,
    }
    Ok(())
}

fn state_in(answers: &Answers) -> Option<&ConsensusState> {
    if let Some(Ok(Response::State(state))) = answers.first() { Some(state) } else { None }
}

struct Database {
    store: Arc<Store>,
    path: PathBuf,
    /// This node's lane in the epoch that the database was in when it was opened.
    lane: Option<ValidatorIndex>,
}

impl Database {
    /// A node stores each epoch, block and log entry before its guardian hears of it. So if the guardian knows one
    /// that is not stored, the database has gone back, or another node has used the guardian.
    fn shortfall(&self, signed: &ConsensusState) -> Result<Option<String>, StoreError> {
        let (store, opening) = (&self.store, self.store.current_opening()?);
        let (epoch, entries) = (opening.state.epoch, store.log_size()?);
        let slot = store.last_slot()?.map_or(opening.slot, |record| record.end.slot());
        let proposed =
            signed.slots.iter().rfind(|(_, record)| record.proposal.is_some()).map(|(slot, _)| *slot);
        let lacks_own_block = match (self.lane, proposed) {
            (Some(lane), Some(proposed)) if signed.epoch == epoch && proposed > slot => {
                !store.has_block(epoch, lane, proposed)?
            }
            _ => false,
        };
        let is_older = signed.epoch > epoch || signed.signed_log_size() > entries || lacks_own_block;
        Ok(is_older.then(|| {
            format!(
                "the database {} is missing or older than what the guardian has signed: it ends at slot {slot} of \
                 epoch {epoch}, and the guardian has reached slot {} of epoch {}",
                self.path.display(),
                signed.last_proposal(),
                signed.epoch
            )
        }))
    }
}

/// Compares on the guardian's first report of its state, so that a guardian which is away holds up no start.
struct ComparingLink {
    link: Link,
    unchecked: Option<Database>,
}

impl GuardianLink for ComparingLink {
    fn call(&mut self, requests: &[Request]) -> Result<Answers, LinkError> {
        let answers = self.link.call(requests)?;
        if let Some(state) = state_in(&answers)
            && let Some(database) = self.unchecked.take()
            && let Ok(Some(shortfall)) = database.shortfall(state)
        {
            tracing::warn!("{shortfall}; this node is fetching the rest from its peers");
        }
        Ok(answers)
    }

    fn features(&self) -> Option<Vec<String>> {
        self.link.features()
    }
}
