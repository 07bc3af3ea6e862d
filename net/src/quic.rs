//! QUIC and socket tuning.

use std::{io, net::UdpSocket, sync::Arc, time::Duration};

use quinn::{
    ClientConfig, Connection, EndpointConfig, MtuDiscoveryConfig, ServerConfig, TransportConfig, VarInt,
};
use sheaf_tls::Identity;
use socket2::SockRef;

use crate::{NetError, PeerKey, congestion::FlooredCubic, limits::Role, tls};

/// Ten keep-alives fit in the timeout, so only a dead or frozen peer misses them all.
const IDLE_TIMEOUT_MS: u32 = 2_500;
const KEEP_ALIVE: Duration = Duration::from_millis(250);

/// quinn hands the kernel up to ten datagrams as one, and that one must stay under 64 KiB.
const MAX_DATAGRAM: u16 = 6_500;

const STREAM_WINDOW: u32 = 8 << 20;
/// This exceeds all the stream windows together, so that bulk data cannot use up the votes' room.
const SEND_WINDOW: u64 = 4 * STREAM_WINDOW as u64;
const GUEST_SEND_WINDOW: u64 = 4 << 20;
/// This exceeds the three channels' windows, so that stalled channels cannot stall the rest.
const RECEIVE_WINDOW: u32 = 4 * STREAM_WINDOW;
/// Anyone can finish TLS, so little is buffered until a connection is admitted.
const HANDSHAKE_RECEIVE_WINDOW: u32 = 256 << 10;
const SOCKET_BUFFER: usize = 4 << 20;

/// These limit the connection attempts that quinn holds before the driver has looked at them.
const MAX_WAITING_ATTEMPTS: usize = 1024;
const BYTES_PER_WAITING_ATTEMPT: u64 = 16 << 10;

pub(crate) fn endpoint_config() -> Result<EndpointConfig, NetError> {
    let mut config = EndpointConfig::default();
    config.max_udp_payload_size(MAX_DATAGRAM).map_err(|error| NetError::Settings(error.to_string()))?;
    Ok(config)
}

pub(crate) fn server_config(identity: &Identity) -> Result<ServerConfig, NetError> {
    let mut config = ServerConfig::with_crypto(Arc::new(tls::server(identity)?));
    config
        .transport_config(transport())
        .max_incoming(MAX_WAITING_ATTEMPTS)
        .incoming_buffer_size(BYTES_PER_WAITING_ATTEMPT);
    Ok(config)
}

pub(crate) fn client_config(identity: &Identity, key: PeerKey) -> Result<ClientConfig, NetError> {
    let mut config = ClientConfig::new(Arc::new(tls::client(identity, key)?));
    config.transport_config(transport());
    Ok(config)
}

/// Sizes the buffers of a connection that has been admitted.
pub(crate) fn set_windows(connection: &Connection, role: Role) {
    connection.set_receive_window(VarInt::from_u32(RECEIVE_WINDOW));
    connection.set_send_window(match role {
        Role::Listed => SEND_WINDOW,
        Role::Guest => GUEST_SEND_WINDOW,
    });
}

fn transport() -> Arc<TransportConfig> {
    let mut mtu = MtuDiscoveryConfig::default();
    // A burst of loss can pass for a shrunken path, and small datagrams are costly: probe again soon.
    mtu.upper_bound(MAX_DATAGRAM).black_hole_cooldown(Duration::from_secs(2));

    let mut config = TransportConfig::default();
    config
        .max_idle_timeout(Some(VarInt::from_u32(IDLE_TIMEOUT_MS).into()))
        .keep_alive_interval(Some(KEEP_ALIVE))
        .initial_rtt(Duration::from_millis(100))
        .max_concurrent_bidi_streams(VarInt::from_u32(1))
        .max_concurrent_uni_streams(VarInt::from_u32(3))
        .datagram_receive_buffer_size(None)
        .stream_receive_window(VarInt::from_u32(STREAM_WINDOW))
        .receive_window(VarInt::from_u32(HANDSHAKE_RECEIVE_WINDOW))
        .send_window(SEND_WINDOW)
        .mtu_discovery_config(Some(mtu))
        .congestion_controller_factory(Arc::new(FlooredCubic));
    Arc::new(config)
}

/// The default buffers overflow while the driver's thread waits for a core.
pub(crate) fn enlarge_buffers(socket: &UdpSocket) -> io::Result<()> {
    let socket = SockRef::from(socket);
    // Some systems refuse too large a request where Linux trims it; the sizes below show either.
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
    let _ = socket.set_send_buffer_size(SOCKET_BUFFER);
    // Linux reports twice what it granted.
    let scale = if cfg!(target_os = "linux") { 2 } else { 1 };
    let (receive, send) = (socket.recv_buffer_size()? / scale, socket.send_buffer_size()? / scale);
    if receive.min(send) < SOCKET_BUFFER {
        tracing::warn!(
            receive,
            send,
            "the UDP buffers are small, so packets may be lost under load; on Linux run \
             `sysctl -w net.core.rmem_max={SOCKET_BUFFER} net.core.wmem_max={SOCKET_BUFFER}`"
        );
    }
    Ok(())
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn it_takes_as_large_a_buffer_as_the_host_allows() {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        SockRef::from(&socket).set_recv_buffer_size(4096).unwrap();
        enlarge_buffers(&socket).unwrap();
        let allowed: usize =
            std::fs::read_to_string("/proc/sys/net/core/rmem_max").unwrap().trim().parse().unwrap();
        assert_eq!(SockRef::from(&socket).recv_buffer_size().unwrap() / 2, allowed.min(SOCKET_BUFFER));
    }
}
