//! Frames over one connection. Each end opens a stream for each channel and writes the channel's
//! number, then frames: a little-endian `u32` length and that many bytes.

use std::{convert::Infallible, time::Duration};

use bytes::Bytes;
use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::mpsc::UnboundedReceiver;

use crate::{
    Channel, Frame, Inbox,
    handshake::{HANDSHAKE_TIMEOUT, read_array},
    metrics::Metrics,
    network::{PeerState, Queued},
    refusal::{Cause, Failure},
};

const FRAMES_PER_WRITE: usize = 32;
const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);

/// What a loop returns that only a failure ends.
type Ended = Result<Infallible, Failure>;

pub(crate) struct Session<'a> {
    pub connection: &'a Connection,
    pub peer: &'a PeerState,
    pub metrics: &'a Metrics,
    pub inbox: &'a dyn Inbox,
}

impl Session<'_> {
    pub async fn run(&self, [votes, shreds, sync]: [UnboundedReceiver<Queued>; 3]) -> Ended {
        let streams = async {
            let outgoing = [
                self.open(Channel::Votes).await?,
                self.open(Channel::Shreds).await?,
                self.open(Channel::Sync).await?,
            ];
            let incoming = [
                self.accept(Channel::Votes).await?,
                self.accept(Channel::Shreds).await?,
                self.accept(Channel::Sync).await?,
            ];
            Ok::<_, Failure>((outgoing, incoming))
        };
        let streams = tokio::time::timeout(HANDSHAKE_TIMEOUT, streams).await;
        let ([votes_out, shreds_out, sync_out], [votes_in, shreds_in, sync_in]) =
            &mut streams.map_err(|_| Failure::lost("the channels were not opened in time"))??;

        let Err(failure) = tokio::select! {
            biased;
            ended = self.write(Channel::Votes, votes_out, votes) => ended,
            ended = self.read(Channel::Votes, votes_in) => ended,
            ended = self.write(Channel::Shreds, shreds_out, shreds) => ended,
            ended = self.read(Channel::Shreds, shreds_in) => ended,
            ended = self.write(Channel::Sync, sync_out, sync) => ended,
            ended = self.read(Channel::Sync, sync_in) => ended,
            // Every reader may be waiting for budget, and so not notice.
            error = self.connection.closed() => Err(error.into()),
            ended = self.sample_path() => ended,
        };
        // Before the streams drop, or the peer would see them end and not learn why.
        failure.close(self.connection);
        Err(failure)
    }

    async fn open(&self, channel: Channel) -> Result<SendStream, Failure> {
        let mut stream = self.connection.open_uni().await?;
        stream.set_priority(-(channel as i32)).map_err(Failure::lost)?;
        stream.write_all(&[channel as u8]).await?;
        Ok(stream)
    }

    async fn accept(&self, channel: Channel) -> Result<RecvStream, Failure> {
        let mut stream = self.connection.accept_uni().await?;
        if read_array(&mut stream).await? != [channel as u8] {
            return Err(Failure::new(Cause::Protocol, "the channels were opened out of order"));
        }
        Ok(stream)
    }

    async fn write(
        &self,
        channel: Channel,
        stream: &mut SendStream,
        mut queue: UnboundedReceiver<Queued>,
    ) -> Ended {
        let (mut batch, mut chunks) = (Vec::new(), Vec::new());
        while queue.recv_many(&mut batch, FRAMES_PER_WRITE).await > 0 {
            for Queued { bytes, .. } in &batch {
                chunks.push(Bytes::copy_from_slice(&(bytes.len() as u32).to_le_bytes()));
                chunks.push(bytes.clone());
            }
            stream.write_all_chunks(&mut chunks).await?;
            chunks.clear();
            for written in batch.drain(..) {
                self.metrics.channel(channel).sent.count(written.bytes.len());
            }
        }
        Err(Failure::lost("the send queue closed"))
    }

    async fn read(&self, channel: Channel, stream: &mut RecvStream) -> Ended {
        let budget = &self.peer.receive_budgets[channel.index()];
        loop {
            let length = u32::from_le_bytes(read_array(stream).await?) as usize;
            let permit = budget.reserve(length).await.ok_or_else(|| {
                let (name, limit) = (channel.name(), budget.max_frame());
                Failure::new(
                    Cause::Protocol,
                    format!("a {name} frame of {length} bytes is over the limit of {limit}"),
                )
            })?;
            // Copied even when one chunk holds it all: a chunk keeps a whole batch of datagrams alive.
            let mut bytes = Vec::with_capacity(length);
            while bytes.len() < length {
                let chunk = stream.read_chunk(length - bytes.len(), true).await?;
                let chunk =
                    chunk.ok_or_else(|| Failure::new(Cause::Protocol, "a stream ended inside a frame"))?;
                bytes.extend_from_slice(&chunk.bytes);
            }
            self.metrics.channel(channel).received.count(length);
            self.inbox.frame(Frame { from: self.peer.info.id, channel, bytes: bytes.into(), permit });
        }
    }

    async fn sample_path(&self) -> Ended {
        let peer = [self.peer.info.name.as_str()];
        let (mut counted_losses, mut shortest) = (0, None);
        loop {
            let path = self.connection.stats().path;
            if shortest.replace(path.min_rtt) != Some(path.min_rtt) {
                self.inbox.round_trip(self.peer.info.id, path.min_rtt);
            }
            self.metrics.rtt.with_label_values(&peer).set(path.rtt.as_micros() as i64);
            self.metrics.mtu.with_label_values(&peer).set(path.current_mtu.into());
            self.metrics
                .lost_packets
                .with_label_values(&peer)
                .inc_by(path.lost_packets.saturating_sub(counted_losses));
            counted_losses = path.lost_packets;
            tokio::time::sleep(SAMPLE_INTERVAL).await;
        }
    }
}
