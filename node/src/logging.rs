use sheaf_config::{LogFormat, NodeConfig};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::progress::AboveTheBar;

pub(crate) fn start(&NodeConfig { log_level, log_format, .. }: &NodeConfig) {
    let filter = Targets::new().with_default(log_level.min(Level::WARN)).with_target("sheaf", log_level);
    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(|| AboveTheBar);
    let lines = match log_format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    // A program that embeds the node may have set up logging of its own.
    let _ = tracing_subscriber::registry().with(lines).with(filter).try_init();
}
