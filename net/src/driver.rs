use std::{net::UdpSocket, sync::Arc, time::Duration};

use quinn::{AsyncUdpSocket, Endpoint, Runtime, TokioRuntime, VarInt};
use tokio::{
    task::{JoinError, JoinSet},
    time::timeout,
};

use crate::{Inbox, NetError, listener, peer_task::PeerTask, quic, shared::Shared};

const FAREWELL_TIMEOUT: Duration = Duration::from_millis(100);

/// Puts something between QUIC and the UDP socket, as a test bed does to delay or lose packets.
pub type SocketWrapper = Box<dyn FnOnce(Arc<dyn AsyncUdpSocket>) -> Arc<dyn AsyncUdpSocket> + Send>;

/// The transport's I/O: listens, dials and moves frames.
pub struct Driver {
    pub(crate) socket: UdpSocket,
    pub(crate) wrapper: Option<SocketWrapper>,
    pub(crate) shared: Arc<Shared>,
}

impl Driver {
    /// Has `wrapper` called on the socket before anything is sent.
    pub fn wrap_socket(&mut self, wrapper: SocketWrapper) {
        self.wrapper = Some(wrapper);
    }

    /// Runs until [`Network::close`](crate::Network::close), on a tokio runtime with I/O and timers.
    pub async fn run(self, inbox: Arc<dyn Inbox>) -> Result<(), NetError> {
        let Self { socket, wrapper, shared } = self;
        let (config, runtime) = (quic::endpoint_config()?, Arc::new(TokioRuntime));
        let mut socket = runtime.wrap_udp_socket(socket).map_err(NetError::Socket)?;
        if let Some(wrap) = wrapper {
            socket = wrap(socket);
        }
        let server = shared.credentials().server.as_ref().clone();
        let endpoint = Endpoint::new_with_abstract_socket(config, Some(server), socket, runtime)
            .map_err(NetError::Socket)?;

        let mut tasks = JoinSet::new();
        let outcome = tokio::select! {
            () = shared.closing.notified() => Ok(()),
            () = listener::run(&shared, &endpoint) => Err(NetError::Stopped("the UDP socket failed".into())),
            panic = run_peer_tasks(&mut tasks, &shared, &endpoint, &inbox) => {
                Err(NetError::Stopped(panic.to_string()))
            }
        };
        tasks.abort_all();
        endpoint.close(VarInt::from_u32(0), b"the node is shutting down");
        tasks.shutdown().await;
        for peer in shared.roster.read().peers() {
            peer.close_queues(&shared.metrics);
        }
        // The notice leaves at once; a peer that misses it times out.
        let _ = timeout(FAREWELL_TIMEOUT, endpoint.wait_idle()).await;
        outcome
    }
}

/// Starts a task for each peer that joins the roster. Returns only if one panics.
async fn run_peer_tasks(
    tasks: &mut JoinSet<()>,
    shared: &Arc<Shared>,
    endpoint: &Endpoint,
    inbox: &Arc<dyn Inbox>,
) -> JoinError {
    loop {
        let newcomers = shared.roster.write().take_newcomers();
        for (peer, accepted) in newcomers {
            let task =
                PeerTask { shared: shared.clone(), peer, endpoint: endpoint.clone(), inbox: inbox.clone() };
            tasks.spawn(task.run(accepted));
        }
        tokio::select! {
            () = shared.roster_grew.notified() => {}
            Some(ended) = tasks.join_next() => {
                if let Err(panic) = ended {
                    return panic;
                }
            }
        }
    }
}
