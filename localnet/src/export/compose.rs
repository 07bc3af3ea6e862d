//! Docker Compose: for each validator, a service, a volume, and a service that seeds the volume.

use std::path::Path;

use anyhow::{Context, Result};

use super::files::{self, PUBLIC, fill};
use super::network::Network;

const PROJECT: &str = include_str!("templates/compose.yaml");
const NODE: &str = include_str!("templates/compose-node.yaml");

pub fn write(dir: &Path, network: &Network, image: &str) -> Result<String> {
    let config = dir.join("config");
    files::create_dir(&config, 0o755)?;
    for (name, text) in network.share_config(dir)? {
        files::write(&config.join(name), &text, PUBLIC)?;
    }

    let api_port = network.config.api.listen.port();
    let (mut services, mut volumes) = (String::new(), String::new());
    for (offset, validator) in (0..).zip(&network.genesis.validators) {
        let published =
            api_port.checked_add(offset).context("the nodes' ports pass 65535; lower `api.listen`")?;
        services += &fill(NODE, &[("node", &validator.name), ("published_port", &published)]);
        volumes += &format!("  {}: {{}}\n", validator.name);
    }
    let text = fill(
        PROJECT,
        &[
            ("services", &services.trim_end()),
            ("volumes", &volumes.trim_end()),
            ("name", &network.genesis.chain_id),
            ("image", &image),
            ("api_port", &api_port),
        ],
    );
    files::write(&dir.join("compose.yaml"), &text, PUBLIC)?;
    Ok(format!(
        "Build the image with `docker build -t {image} .` in Sheaf's source. Then, in that directory:\n  \
         docker compose up --detach\n  curl http://127.0.0.1:{api_port}/v1/status"
    ))
}
