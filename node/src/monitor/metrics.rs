//! The metrics that are worked out when they are asked for, so that they hold while the node starts or is stuck.

use prometheus::{GaugeVec, IntCounter, Opts, Registry, proto::MetricFamily};
use sheaf_guardian::logging;
use sheaf_node_core::diagnosis::Problem;

use super::Monitor;

impl Monitor {
    pub fn gather(&self) -> prometheus::Result<Vec<MetricFamily>> {
        let registry = Registry::new();
        let gauges = |name, help, labels: &[&str]| {
            let gauges = GaugeVec::new(Opts::new(name, help).namespace("sheaf"), labels)?;
            registry.register(Box::new(gauges.clone())).map(|()| gauges)
        };
        let build = gauges("build_info", "1, with the version that this node runs", &["version"])?;
        build.with_label_values(&[env!("CARGO_PKG_VERSION")]).set(1.0);
        let problems = gauges(
            "problem",
            "1 for what keeps this node from committing, certifying or signing",
            &["code"],
        )?;
        let found = self.problem().map(|problem| problem.code());
        Problem::CODES
            .iter()
            .for_each(|code| problems.with_label_values(&[code]).set((found == Some(code)).into()));
        let dropped = IntCounter::new("sheaf_dropped_log_lines_total", "Log lines that nobody read in time")?;
        dropped.inc_by(logging::dropped_lines());
        registry.register(Box::new(dropped))?;

        let versions = gauges(
            "validator_info",
            "1 while a validator is connected, with its version",
            &["validator", "version"],
        )?;
        let waits = gauges(
            "validator_wait_seconds",
            "For how long a validator has lately kept each slot waiting",
            &["validator"],
        )?;
        if let Some((head, node)) = self.node().map(|node| (node.head(), node)) {
            for (member, view) in head.committee.members().iter().zip(node.validators(&head)) {
                let version = view.profile.map(|profile| profile.version).unwrap_or_default();
                versions.with_label_values(&[&member.name, &version]).set(view.is_connected.into());
                waits.with_label_values(&[&member.name]).set(view.wait.as_secs_f64());
            }
        }
        Ok(registry.gather())
    }
}
