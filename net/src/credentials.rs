use std::sync::Arc;

use quinn::ServerConfig;
use sheaf_tls::Identity;

use crate::{NetError, handshake::Greeting, quic, tls};

/// All that this node presents to others. A change of key replaces it whole.
pub(crate) struct Credentials {
    pub identity: Identity,
    pub server: Arc<ServerConfig>,
    pub greeting: Greeting,
}

impl Credentials {
    pub fn new(
        seed: &[u8; 32],
        protocol_version: u16,
        genesis_hash: [u8; 32],
    ) -> Result<Arc<Self>, NetError> {
        let identity = tls::identity(seed)?;
        let server = Arc::new(quic::server_config(&identity)?);
        let mut incarnation = [0; 16];
        let filled = sheaf_tls::provider().secure_random.fill(&mut incarnation);
        filled.map_err(|_| NetError::tls("no randomness is available"))?;
        let greeting = Greeting { protocol_version, genesis_hash, incarnation };
        Ok(Arc::new(Self { identity, server, greeting }))
    }

    pub fn with_seed(&self, seed: &[u8; 32]) -> Result<Arc<Self>, NetError> {
        Self::new(seed, self.greeting.protocol_version, self.greeting.genesis_hash)
    }
}
