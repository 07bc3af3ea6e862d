use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::{Notify, watch};

use crate::{
    credentials::Credentials, limits::Limits, metrics::Metrics, reporting::Reporter, roster::Roster,
};

/// What the handles and the driver's tasks have in common.
pub(crate) struct Shared {
    /// The lock is never held across an await or a call to the inbox.
    pub roster: RwLock<Roster>,
    pub roster_grew: Notify,
    /// These are replaced only under the roster's write lock, as the list leaves out this node's key.
    pub credentials: watch::Sender<Arc<Credentials>>,
    pub profile: watch::Sender<String>,
    pub limits: Limits,
    pub metrics: Metrics,
    pub reporter: Reporter,
    pub closing: Notify,
}

impl Shared {
    pub fn credentials(&self) -> Arc<Credentials> {
        self.credentials.borrow().clone()
    }

    pub fn is_current(&self, credentials: &Arc<Credentials>) -> bool {
        Arc::ptr_eq(&self.credentials.borrow(), credentials)
    }

    pub async fn until_replaced(&self, credentials: &Arc<Credentials>) {
        // This fails only without a sender, and `self` is one.
        let _ = self.credentials.subscribe().wait_for(|current| !Arc::ptr_eq(current, credentials)).await;
    }
}
