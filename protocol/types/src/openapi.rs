//! The schemas of the types that JSON shows as text.

use utoipa::openapi::{ObjectBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use crate::{
    AppHash, Digest, Ed25519Key, Ed25519Signature, ProposalSignature, Signature, Signers, TreeHash, VoteKey,
    Waypoint,
};

macro_rules! text_schemas {
    ($($name:ident: $pattern:expr, $description:literal;)*) => {$(
        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                let text = ObjectBuilder::new().schema_type(Type::String);
                text.pattern(Some(format!("^{}$", $pattern))).description(Some($description)).into()
            }
        }

        impl ToSchema for $name {}
    )*};
}

const ANY_BYTES: &str = "([0-9a-fA-F]{2})*";

/// Matches what the type's parser takes. A node writes lower case, and no `0x`.
fn hex_of<T>() -> String {
    format!("(0[xX])?[0-9a-fA-F]{{{}}}", 2 * size_of::<T>())
}

text_schemas! {
    AppHash: ANY_BYTES, "The application's digest of its state, in hex. It is empty if the application keeps none.";
    Digest: hex_of::<Digest>(), "A BLAKE3 hash, in hex.";
    Ed25519Key: hex_of::<Ed25519Key>(), "An Ed25519 public key, in hex.";
    Ed25519Signature: hex_of::<Ed25519Signature>(), "An Ed25519 signature, in hex.";
    ProposalSignature: hex_of::<ProposalSignature>(), "A validator's Ed25519 signature on part of a block, in hex.";
    Signature: hex_of::<Signature>(), "A BLS signature or an aggregate of several, in hex.";
    Signers: ANY_BYTES, "A bitmap of validators, in hex. Validator i is bit i mod 8 of byte i div 8.";
    TreeHash: hex_of::<TreeHash>(), "A node of the log's Merkle tree, in hex.";
    VoteKey: hex_of::<VoteKey>(), "A BLS public key, in hex.";
    Waypoint: format!("[0-9]{{1,20}}:{}", hex_of::<Digest>()), "Names the start of an epoch, as `LOG_SIZE:HASH`.";
}
