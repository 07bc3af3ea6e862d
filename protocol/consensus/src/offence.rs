//! What a peer can be caught doing.

/// Something that no honest node sends, whatever its version, its lag or its links. Nodes verify all that they pass
/// on, so the sender is at fault even if the signature is another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Offence {
    #[error("a message that is malformed or too large")]
    Malformed,
    #[error("a bad signature")]
    BadSignature,
    #[error("a vote that is malformed or unjustified")]
    BadVote,
    #[error("a false certificate")]
    FalseCertificate,
}
