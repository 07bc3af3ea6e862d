//! systemd: for each host, a directory with its home, its units and a script that installs them.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use sheaf_config::{GuardianMode, Home, LinkAddress, LinkConfig, write_genesis};

use super::files::{self, PROGRAM, PUBLIC, fill};
use super::network::Network;

const NODE: &str = include_str!("templates/sheaf.service");
const GUARDIAN: &str = include_str!("templates/sheaf-guardian.service");
const SANDBOX: &str = include_str!("templates/sandbox.conf");
const INSTALL: &str = include_str!("templates/install.sh");

/// The guardian is another user, and its Unix socket would admit only that user.
const GUARDIAN_ADDRESS: &str = "127.0.0.1:7200";

pub fn write(dir: &Path, network: &Network) -> Result<String> {
    let config = &network.config;
    ensure!(
        config.guardian_link.address == LinkConfig::default().address,
        "the units put a separate guardian on {GUARDIAN_ADDRESS}; leave `guardian_link.address` out"
    );
    let mut steps =
        "Put the `sheaf` binary in /usr/local/bin on each host, move the host's directory there, and \
                     run its `install` as root:"
            .to_owned();
    for (validator, draft) in network.genesis.validators.iter().zip(&network.homes) {
        let host = dir.join("hosts").join(&validator.name);
        let home = Home::new(host.join("sheaf"));
        files::create_dir(&host, 0o700)?;
        files::rename(draft.path(), home.path())?;
        write_genesis(&home.genesis_path(), &network.genesis)?;

        let write_unit = |file: &str, template: &str| {
            let (name, node) = (&network.genesis.chain_id, &validator.name);
            let text = fill(template, &[("sandbox", &SANDBOX.trim_end()), ("name", name), ("node", node)]);
            files::write(&host.join(file), &text, PUBLIC)
        };
        write_unit("sheaf.service", NODE)?;
        if config.guardian == GuardianMode::Process {
            let address = LinkAddress::Tls(GUARDIAN_ADDRESS.into());
            sheaf_guardian::split(&home, &Home::new(host.join("sheaf-guardian")), address.clone(), address)?;
            write_unit("sheaf-guardian.service", GUARDIAN)?;
        }
        files::write(&host.join("install"), INSTALL, PROGRAM)?;
        steps += &format!("\n  hosts/{}  {}", validator.name, validator.address);
    }
    fs::remove_dir(dir.join("homes")).context("cannot remove the emptied homes/")?;
    Ok(steps)
}
