//! A bounded set of connections, in which a newcomer displaces the one that has been quiet longest.

use std::collections::VecDeque;
use std::net::Shutdown;
use std::sync::Arc;

use parking_lot::Mutex;
use socket2::Socket;

/// Refusing newcomers instead would let idle or half-open connections shut the real node out.
pub(super) struct Pool {
    quietest_first: Mutex<VecDeque<Arc<Socket>>>,
    limit: usize,
}

/// A place in a pool, given up on drop.
pub(super) struct Place<'a> {
    pool: &'a Pool,
    socket: Arc<Socket>,
}

impl Pool {
    pub fn new(limit: usize) -> Self {
        Self { quietest_first: Mutex::default(), limit }
    }

    pub fn admit(&self, socket: Arc<Socket>) -> Place<'_> {
        let mut sockets = self.quietest_first.lock();
        if sockets.len() >= self.limit
            && let Some(quietest) = sockets.pop_front()
        {
            let _ = quietest.shutdown(Shutdown::Both);
        }
        sockets.push_back(socket.clone());
        Place { pool: self, socket }
    }

    pub fn close_all(&self) {
        for socket in self.quietest_first.lock().drain(..) {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

impl Place<'_> {
    /// Notes activity, and returns false if the connection has been displaced.
    pub fn touch(&self) -> bool {
        let mut sockets = self.pool.quietest_first.lock();
        let index = sockets.iter().position(|socket| Arc::ptr_eq(socket, &self.socket));
        let own = index.and_then(|index| sockets.remove(index));
        own.map(|socket| sockets.push_back(socket)).is_some()
    }

    pub fn move_to(self, other: &Pool) -> Place<'_> {
        other.admit(self.socket.clone())
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        self.pool.quietest_first.lock().retain(|socket| !Arc::ptr_eq(socket, &self.socket));
    }
}
