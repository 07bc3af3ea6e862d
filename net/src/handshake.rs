//! The greeting that follows TLS.
//!
//! Both ends of a pair dial, so two connections can appear at once. The end with the lower identity
//! key is the *chooser*: the other greets it on every connection, and it answers on the one it keeps.

use std::{sync::Arc, time::Duration};

use quinn::{Connection, RecvStream, SendStream};

use crate::{
    PeerKey,
    credentials::Credentials,
    refusal::{Cause, Failure},
};

/// Resolving, TLS and the greeting must all finish in this time.
pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Greeting {
    pub protocol_version: u16,
    pub genesis_hash: [u8; 32],
    /// This is random for each run of a node and each key it takes, which tells a restart from a second dial.
    pub incarnation: [u8; 16],
}

impl Greeting {
    async fn write(&self, stream: &mut SendStream) -> Result<(), Failure> {
        let bytes =
            [&self.protocol_version.to_le_bytes()[..], &self.genesis_hash, &self.incarnation].concat();
        Ok(stream.write_all(&bytes).await?)
    }

    /// Reads the peer's greeting and returns its incarnation. The version comes first and is checked
    /// first, so that a later version may change the rest.
    async fn read_matching(&self, stream: &mut RecvStream) -> Result<[u8; 16], Failure> {
        let (ours, theirs) = (self.protocol_version, u16::from_le_bytes(read_array(stream).await?));
        if ours != theirs {
            let detail = format!("protocol versions {ours} and {theirs} differ; upgrade the older node");
            return Err(Failure::new(Cause::Version, detail));
        }
        let genesis_hash: [u8; 32] = read_array(stream).await?;
        if genesis_hash != self.genesis_hash {
            let (ours, theirs) = (hex::encode(self.genesis_hash), hex::encode(genesis_hash));
            let detail =
                format!("genesis hashes {ours} and {theirs} differ; give both nodes one genesis.json");
            return Err(Failure::new(Cause::Genesis, detail));
        }
        read_array(stream).await
    }
}

pub(crate) async fn read_array<const N: usize>(stream: &mut RecvStream) -> Result<[u8; N], Failure> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).await?;
    Ok(bytes)
}

/// A connection to a peer with the right key, version and genesis.
pub(crate) struct Greeted {
    pub connection: Connection,
    pub incarnation: [u8; 16],
    /// This node made the connection under these credentials, which it may since have replaced.
    pub credentials: Arc<Credentials>,
    /// This node is the chooser, and the peer awaits its answer.
    is_unanswered: bool,
    /// Once the greetings have passed, this stream carries each end's profile.
    pub stream: (SendStream, RecvStream),
}

impl Greeted {
    pub async fn exchange(
        connection: Connection,
        credentials: Arc<Credentials>,
        peer: PeerKey,
    ) -> Result<Self, Failure> {
        let (ours, chooser) = (&credentials.greeting, credentials.identity.public_key < peer);
        let (mut send, mut receive) =
            if chooser { connection.accept_bi().await? } else { connection.open_bi().await? };
        if !chooser {
            ours.write(&mut send).await?;
        }
        let incarnation =
            ours.read_matching(&mut receive).await.inspect_err(|failure| failure.close(&connection))?;
        Ok(Self { connection, incarnation, credentials, is_unanswered: chooser, stream: (send, receive) })
    }

    /// Returns whether this replaces a connection to `incarnation`: the chooser said so, or the peer restarted.
    pub fn supersedes(&self, incarnation: [u8; 16]) -> bool {
        !self.is_unanswered || self.incarnation != incarnation
    }

    /// On the chooser, tells the peer that this is the connection to use.
    pub async fn confirm(&mut self) -> Result<(), Failure> {
        match std::mem::take(&mut self.is_unanswered) {
            true => self.credentials.greeting.write(&mut self.stream.0).await,
            false => Ok(()),
        }
    }
}
