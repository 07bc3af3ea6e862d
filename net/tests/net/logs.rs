//! Collects each node's log lines, telling nodes apart by their threads.

use std::{
    cell::RefCell,
    fmt::Debug,
    sync::{Arc, Once},
};

use parking_lot::Mutex;
use tracing::{Event, Metadata, Subscriber, field::Field, span};

thread_local!(static THREAD_LOG: RefCell<Log> = RefCell::default());

#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn capture_this_thread(self) {
        static INSTALL: Once = Once::new();
        INSTALL
            .call_once(|| tracing::subscriber::set_global_default(Collector).expect("no other subscriber"));
        THREAD_LOG.set(self);
    }

    /// Each line starts with its level.
    pub fn lines_with(&self, words: &str) -> Vec<String> {
        self.0.lock().iter().filter(|line| line.contains(words)).cloned().collect()
    }
}

struct Collector;

impl Subscriber for Collector {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("sheaf_net")
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = event.metadata().level().to_string();
        event.record(&mut |_: &Field, value: &dyn Debug| line += &format!(" {value:?}"));
        THREAD_LOG.with_borrow(|log| log.0.lock().push(line));
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}

    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}

    fn enter(&self, _: &span::Id) {}

    fn exit(&self, _: &span::Id) {}
}
