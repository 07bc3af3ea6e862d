//! The files in a home's `guardian/`: the signing keys, which may be encrypted, and the record of what they have
//! signed. Start from [`GuardianDir`].

mod encryption;
mod guardian_dir;
mod keyring;
mod safety_file;
mod safety_layout;
mod secret;

pub use guardian_dir::GuardianDir;
pub use keyring::{KeyText, Keyring};
pub use safety_file::SafetyFile;
pub use secret::{Secret, SecretSource};
