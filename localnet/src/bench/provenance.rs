//! When, where and with what a benchmark ran. Its figures mean little without these.

use std::collections::BTreeSet;
use std::env;
use std::time::SystemTime;

use anyhow::Result;
use futures_util::future::try_join_all;
use sheaf_client::Client;
use sysinfo::{CpuRefreshKind, MemoryRefreshKind, RefreshKind, System};

use crate::patience::patiently;

const BYTES_IN_GIB: f64 = (1_u64 << 30) as f64;

pub struct Provenance {
    pub date: String,
    pub machine: String,
    /// The version and build of `localnet` itself.
    pub tool: String,
    pub command: String,
}

impl Provenance {
    /// With `has_targets` the nodes were started by someone else, and may run on other machines.
    pub fn now(has_targets: bool) -> Self {
        let words: Vec<_> = env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
        let role =
            if has_targets { "the client; the nodes may be elsewhere" } else { "the client and every node" };
        let build = if cfg!(debug_assertions) { "a debug build, which is slow" } else { "a release build" };
        Self {
            date: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            machine: format!("{}. It ran {role}.", describe_machine()),
            tool: format!("localnet {} ({build})", env!("CARGO_PKG_VERSION")),
            command: format!("localnet {}", without_passwords(words).join(" ")),
        }
    }
}

/// Returns the versions that the nodes run, which with `--node-bin` or `--target` need not be this program's.
pub async fn versions_of(nodes: &[Client]) -> Result<BTreeSet<String>> {
    let statuses = try_join_all(nodes.iter().map(|node| patiently(|| node.status()))).await?;
    Ok(statuses
        .into_iter()
        .map(|status| status.version.unwrap_or("of an unreported version".into()))
        .collect())
}

/// A target's URL may hold its token, and reports are passed around.
fn without_passwords(mut words: Vec<String>) -> Vec<String> {
    let mut is_target = false;
    for word in &mut words {
        let (flag, urls) = match word.strip_prefix("--target=") {
            Some(urls) => ("--target=", urls),
            None => ("", word.as_str()),
        };
        if word.starts_with("--") {
            is_target = word == "--target" || !flag.is_empty();
        }
        if is_target && urls.contains('@') {
            let shown = |url| Client::new(url).map_or("URL".into(), |node| node.url().to_owned());
            *word = format!("{flag}{}", Vec::from_iter(urls.split(',').map(shown)).join(","));
        }
    }
    words
}

/// The host's name is left out, as reports are passed around.
fn describe_machine() -> String {
    let wanted = RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing());
    let system = System::new_with_specifics(wanted.with_memory(MemoryRefreshKind::nothing().with_ram()));
    let model = system.cpus().first().map(|cpu| cpu.brand().trim()).filter(|brand| !brand.is_empty());
    // A container may be allowed fewer cores than the machine has.
    let cores = std::thread::available_parallelism().map_or(system.cpus().len(), usize::from);
    format!(
        "{}, {cores} {}, {:.1} GiB of memory, {} on {}",
        model.unwrap_or("An unknown processor"),
        if cores == 1 { "core" } else { "cores" },
        system.total_memory() as f64 / BYTES_IN_GIB,
        System::long_os_version().unwrap_or(env::consts::OS.to_owned()),
        env::consts::ARCH,
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_command_is_shown_without_its_targets_tokens() {
        let typed = "bench --target https://:secret@a:1,u:secret@b --target=:secret@c --kill node0@1s+2s";
        let shown = super::without_passwords(typed.split(' ').map(String::from).collect()).join(" ");
        assert_eq!(shown, "bench --target https://a:1,http://b --target=http://c --kill node0@1s+2s");
    }
}
