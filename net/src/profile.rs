//! A line of text in which each node tells its peers what it runs. It follows the greeting, on the same stream, and is
//! sent again whenever it changes. A node of the first release neither sends nor reads it.

use std::convert::Infallible;
use std::future::pending;

use quinn::{ReadExactError, RecvStream, SendStream};
use tokio::sync::watch;
use tokio::task::coop::consume_budget;

/// This leaves room for a version, and the most features with the longest names.
const MAX_BYTES: usize = 8 << 10;

/// Tells the peer each of `ours`, and shows `heard` each of the peer's. One that has none is heard as empty. A
/// failure here ends only the telling: if the connection is at fault, its session will notice.
pub(crate) async fn exchange(
    (send, receive): &mut (SendStream, RecvStream),
    ours: watch::Receiver<String>,
    heard: impl Fn(String),
) -> Infallible {
    tokio::join!(tell(send, ours), listen(receive, heard));
    pending().await
}

async fn tell(stream: &mut SendStream, mut ours: watch::Receiver<String>) -> Option<Infallible> {
    loop {
        let profile = ours.borrow_and_update().clone();
        let length = u16::try_from(profile.len()).ok()?.to_le_bytes();
        stream.write_all(&[&length, profile.as_bytes()].concat()).await.ok()?;
        ours.changed().await.ok()?;
    }
}

async fn listen(stream: &mut RecvStream, heard: impl Fn(String)) -> Option<Infallible> {
    let mut length = [0; 2];
    let first = stream.read_exact(&mut length).await;
    first
        .inspect_err(|error| _ = (*error == ReadExactError::FinishedEarly(0)).then(|| heard(String::new())))
        .ok()?;
    loop {
        let mut profile =
            vec![0; Some(u16::from_le_bytes(length).into()).filter(|length| *length <= MAX_BYTES)?];
        stream.read_exact(&mut profile).await.ok()?;
        heard(
            profile
                .into_iter()
                .map(|byte| if byte == b' ' || byte.is_ascii_graphic() { byte.into() } else { '?' })
                .collect(),
        );
        consume_budget().await;
        stream.read_exact(&mut length).await.ok()?;
    }
}
