//! A value that one machine keeps up to date, and that others read when they need it.

use std::sync::Arc;

use parking_lot::Mutex;

/// A reader gets the latest value, and is not woken for it. This suits what changes with every slot and is
/// seldom needed. Clones share the value.
#[derive(Clone, Default)]
pub struct Published<T>(Arc<Mutex<T>>);

impl<T: Copy> Published<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(Mutex::new(value)))
    }

    pub fn get(&self) -> T {
        *self.0.lock()
    }

    /// Publishes `value`, and returns the one before it.
    pub(crate) fn replace(&self, value: T) -> T {
        std::mem::replace(&mut self.0.lock(), value)
    }
}
