//! Heights, as opposed to slots. They are the same unless the network was made from a CometBFT genesis.

use actix_web::web;
use sheaf_abci::Blocks;
use sheaf_ledger::Placement;
use sheaf_storage::{Fate, StoreError};
use tokio::time::{Instant, timeout_at};

use super::Api;
use super::error::ApiError;

impl Api {
    pub(super) fn is_chain(&self) -> bool {
        sheaf_comet::initial_height(&self.node.store().genesis().parameters).is_some()
    }

    /// Returns the last height that the application has committed.
    pub(super) fn height(&self) -> u64 {
        match self.abci.as_ref().filter(|_| self.is_chain()) {
            Some(abci) => abci.gateway.committed_height(),
            None => self.node.head().position().0.0,
        }
    }

    pub(super) async fn until_height_after(&self, height: u64) {
        // The head moves with every slot, and only after the application has run whatever height that has cut.
        let mut head = self.node.watch_head();
        while self.height() <= height {
            if head.changed().await.is_err() {
                return std::future::pending().await;
            }
        }
    }

    /// Reads blocks off the thread that serves connections.
    pub(super) async fn read_blocks<
        T: Send + 'static,
        E: From<StoreError> + From<ApiError> + Send + 'static,
    >(
        &self,
        read: impl FnOnce(&Blocks<'_>) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let (node, committed) =
            (self.node.clone(), self.abci.as_ref().map(|abci| abci.gateway.committed_height()));
        let read = move || read(&Blocks::new(node.store(), node.head().position().0, committed)?);
        web::block(read).await.map_err(ApiError::internal)?
    }

    /// Waits until a height has run each of these log entries, and returns what became of the first. Returns `None`
    /// if `deadline` comes before that.
    pub(super) async fn until_run(
        &self,
        mut waiting: Vec<Placement>,
        deadline: Instant,
    ) -> Result<Option<Fate>, ApiError> {
        loop {
            let (height, mut last) = (self.height(), None);
            let look = move |blocks: &Blocks<'_>| {
                while let Some(fate) = waiting.last().map(|place| blocks.fate(*place)).transpose()?.flatten()
                {
                    last = waiting.pop().and(Some(fate));
                }
                Ok::<_, ApiError>((waiting, last))
            };
            (waiting, last) = self.read_blocks(look).await?;
            if waiting.is_empty() {
                return Ok(last);
            }
            if timeout_at(deadline, self.until_height_after(height)).await.is_err() {
                return Ok(None);
            }
        }
    }
}
