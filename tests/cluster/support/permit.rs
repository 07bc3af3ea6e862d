use std::sync::{Condvar, Mutex};

const CLUSTERS_AT_ONCE: usize = 2;

static TAKEN: Mutex<usize> = Mutex::new(0);
static RETURNED: Condvar = Condvar::new();

/// The right to run one cluster. More clusters at once would starve one another on a small machine.
pub struct Permit(());

impl Permit {
    /// Takes all `COUNT` at once, as two tests that each held one could wait for ever for a second.
    pub fn take<const COUNT: usize>() -> [Self; COUNT] {
        let no_room = |taken: &mut usize| *taken + COUNT > CLUSTERS_AT_ONCE;
        *RETURNED.wait_while(TAKEN.lock().unwrap(), no_room).unwrap() += COUNT;
        std::array::from_fn(|_| Self(()))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        *TAKEN.lock().unwrap() -= 1;
        RETURNED.notify_all();
    }
}
