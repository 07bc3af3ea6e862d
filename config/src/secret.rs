//! Passphrases and tokens, which never appear in `node.toml` or on a command line.

use std::path::PathBuf;

use zeroize::Zeroizing;

use crate::{ConfigError, files};

/// Wiped on drop, and never printed.
pub struct Secret(Zeroizing<String>);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }
}

/// A file if one is named, and else an environment variable.
#[derive(Clone, Debug)]
pub struct SecretSource {
    pub(crate) file: Option<PathBuf>,
    pub(crate) what: &'static str,
    pub(crate) setting: &'static str,
    pub(crate) variable: &'static str,
}

impl SecretSource {
    /// A passphrase in a file that is given on the command line.
    pub fn passphrase_file(path: PathBuf) -> Self {
        Self { file: Some(path), ..Self::PASSPHRASE }
    }

    pub(crate) const PASSPHRASE: Self = Self {
        file: None,
        what: "the signing keys' passphrase",
        setting: "custody.passphrase_file",
        variable: "SHEAF_GUARDIAN_PASSPHRASE",
    };

    /// A file's last line ending is no part of the secret.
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
