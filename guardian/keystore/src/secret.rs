//! Passphrases and tokens, which never appear in `node.toml` or on a command line.

use std::path::PathBuf;

use sheaf_files::{self as files, ConfigError};
use zeroize::Zeroizing;

/// A passphrase or a token. It is wiped on drop, and never printed.
pub struct Secret(Zeroizing<String>);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }
}

/// Where a secret comes from: a file if one is named, and otherwise an environment variable.
#[derive(Clone, Debug)]
pub struct SecretSource {
    file: Option<PathBuf>,
    what: &'static str,
    setting: &'static str,
    variable: &'static str,
}

impl SecretSource {
    /// Names the source of the signing keys' passphrase.
    pub fn passphrase(file: Option<PathBuf>) -> Self {
        let (setting, variable) = ("custody.passphrase_file", "SHEAF_GUARDIAN_PASSPHRASE");
        Self { file, what: "the signing keys' passphrase", setting, variable }
    }

    /// Names the source of the token for Vault.
    pub fn vault_token(file: Option<PathBuf>) -> Self {
        Self { file, what: "a Vault token", setting: "vault.token_file", variable: "VAULT_TOKEN" }
    }

    /// Names a passphrase file that was given on the command line.
    pub fn passphrase_file(path: PathBuf) -> Self {
        Self::passphrase(Some(path))
    }

    /// Reads the secret, if one was given. A file's last line ending is no part of it.
    pub fn read(&self) -> Result<Option<Secret>, ConfigError> {
        let Some(path) = &self.file else {
            let text = std::env::var(self.variable).ok().filter(|text| !text.is_empty());
            return Ok(text.map(|text| Secret(Zeroizing::new(text))));
        };
        let text = Zeroizing::new(files::read(
            path,
            "check the path, which starts at the home if it is in node.toml",
        )?);
        match text.trim_end_matches(['\r', '\n']) {
            "" => {
                Err(ConfigError::invalid(path, None, format!("it is empty, and should hold {}", self.what)))
            }
            secret => Ok(Some(Secret(Zeroizing::new(secret.to_owned())))),
        }
    }

    pub fn require(&self) -> Result<Secret, ConfigError> {
        let Self { what, setting, variable, .. } = *self;
        self.read()?.ok_or(ConfigError::NoSecret { what, setting, variable })
    }
}
