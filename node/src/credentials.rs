//! What a command needs in order to reach a node that asks for a token or has a certificate of its own.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use sheaf_client::Client;

#[derive(Args, Clone, Debug, Default)]
pub struct Credentials {
    /// A file with the API's bearer token, which is sent to every node that is named
    #[arg(long, value_name = "FILE", env = "SHEAF_TOKEN_FILE")]
    pub token_file: Option<PathBuf>,
    /// PEM certificates to trust for https://, in place of the system's
    #[arg(long, value_name = "FILE", env = "SHEAF_CA_FILE")]
    pub ca_file: Option<PathBuf>,
}

impl Credentials {
    pub fn client(&self, url: &str) -> Result<Client> {
        let read = |path: &Path| sheaf_files::read(path, "check the path");
        let unusable = |path: &Path| format!("cannot use {}", path.display());
        let mut client = Client::new(url)?;
        if let Some(path) = &self.token_file {
            client = client.with_token(&read(path)?).with_context(|| unusable(path))?;
        }
        if let Some(path) = &self.ca_file {
            client = client.with_ca_certificates(read(path)?).with_context(|| unusable(path))?;
        }
        Ok(client)
    }

    pub fn clients(&self, urls: &[String]) -> Result<Vec<Client>> {
        urls.iter().map(|url| self.client(url)).collect()
    }
}
