//! Frames over one connection. Each end opens a stream for each channel and writes the channel's
//! number, then frames: a little-endian `u32` length and that many bytes.

use std::{convert::Infallible, time::Duration};

use bytes::Bytes;
use quinn::{Connection, RecvStream, SendStream};
use tokio::{sync::mpsc::UnboundedReceiver, task::coop::consume_budget};

use crate::{
    Channel, Frame, Inbox,
    handshake::{HANDSHAKE_TIMEOUT, read_array},
    limits::Limits,
    metrics::Metrics,
    peer_state::{PeerState, Queued},
    refusal::{Cause, Failure},
};

const FRAMES_PER_WRITE: usize = 32;
const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);

/// What a loop returns that only a failure ends.
type Ended = Result<Infallible, Failure>;

pub(crate) struct Session<'a> {
    pub connection: &'a Connection,
    pub peer: &'a PeerState,
    pub limits: &'a Limits,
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
        // Close before the streams drop, or the peer would see them end and not learn why.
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
        let metrics = self.metrics.channel(channel);
        loop {
            // quinn never yields while it has data, so a flood of tiny frames would starve other peers.
            consume_budget().await;
            let length = u32::from_le_bytes(read_array(stream).await?) as usize;
            if length > self.limits.max_frame(channel) {
                // This is no fault: the sender may be in an epoch with higher limits.
                metrics.dropped_skipped.inc();
                read_body(stream, length, |_| {}).await?;
                continue;
            }
            let allowance = || self.limits.for_receiving(channel, self.peer.role());
            let permit = self.peer.received.reserve(channel, length, allowance).await;
            // The body is copied even when one chunk holds it all: a chunk keeps a whole batch of datagrams alive.
            let mut bytes = Vec::with_capacity(length);
            read_body(stream, length, |chunk| bytes.extend_from_slice(chunk)).await?;
            metrics.received.count(length);
            self.inbox.frame(Frame { from: self.peer.key, channel, bytes: bytes.into(), permit });
        }
    }

    async fn sample_path(&self) -> Ended {
        let (mut counted_losses, mut shortest) = (0, None);
        loop {
            let path = self.connection.stats().path;
            if shortest.replace(path.min_rtt) != Some(path.min_rtt) {
                self.inbox.round_trip(self.peer.key, path.min_rtt);
            }
            // The listing stays borrowed, so that a name cannot be recorded after the roster has removed it.
            if let Some(listed) = &*self.peer.listing() {
                self.metrics.record_path(
                    &listed.name,
                    &path,
                    path.lost_packets.saturating_sub(counted_losses),
                );
            }
            counted_losses = path.lost_packets;
            tokio::time::sleep(SAMPLE_INTERVAL).await;
        }
    }
}

async fn read_body(
    stream: &mut RecvStream,
    length: usize,
    mut take: impl FnMut(&[u8]),
) -> Result<(), Failure> {
    let mut remaining = length;
    while remaining > 0 {
        let chunk = stream.read_chunk(remaining, true).await?;
        let chunk = chunk.ok_or_else(|| Failure::new(Cause::Protocol, "a stream ended inside a frame"))?;
        remaining -= chunk.bytes.len();
        take(&chunk.bytes);
    }
    Ok(())
}
