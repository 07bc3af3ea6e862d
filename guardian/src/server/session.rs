//! One node's batches. The guardian is locked only to answer, never to read or write, so a slow node holds up
//! no other.

use std::io;
use std::time::Duration;

use sheaf_safety::{Refusal, Request};
use sheaf_types::{decode, encoded_size};

use super::Shared;
use super::pool::Place;
use crate::GuardianLink;
use crate::link::own_features;
use crate::wire::{
    Connection, FEATURES_QUERY, MAX_BATCH_BYTES, MAX_BATCH_REQUESTS, MAX_REPLY_BYTES, Reply, too_large,
};

/// A node has this long to finish a frame that it has begun, and as long again to take the answer.
const FRAME_LIMIT: Duration = Duration::from_secs(30);

pub(super) fn serve(mut connection: Connection, place: &Place<'_>, shared: &Shared) -> io::Result<()> {
    while !shared.is_stopping() {
        connection.allow(None);
        let length = connection.read_length()?;
        connection.allow(Some(FRAME_LIMIT));
        if length > MAX_BATCH_BYTES {
            connection.send(&Reply::Refused(too_large(length, MAX_BATCH_BYTES, "bytes")))?;
            return Err(io::Error::other(format!("it announced a frame of {length} bytes")));
        }
        let frame = connection.read_body(length)?;
        if !place.touch() {
            break;
        }
        let reply = answer(&frame, shared);
        connection.allow(Some(FRAME_LIMIT));
        connection.send(&reply)?;
    }
    Ok(())
}

fn answer(frame: &[u8], shared: &Shared) -> Reply {
    if frame == FEATURES_QUERY {
        return Reply::Features(own_features());
    }
    // Decoded requests are larger than their frame, so only one batch is decoded at a time.
    let mut service = shared.service.lock();
    if announced_count(frame) > MAX_BATCH_REQUESTS {
        return Reply::Refused(Refusal::Serialization(format!(
            "a batch holds at most {MAX_BATCH_REQUESTS} requests"
        )));
    }
    let requests: Vec<Request> = match decode(frame) {
        Ok(requests) => requests,
        Err(error) => return Reply::Refused(Refusal::Serialization(error.to_string())),
    };
    match service.call(&requests) {
        Ok(answers) if encoded_size(&answers) < MAX_REPLY_BYTES => Reply::Answers(answers),
        Ok(_) => Reply::Unavailable("the answers do not fit in one frame".into()),
        Err(error) => {
            let cause = error.to_string();
            if error.is_fatal() {
                shared.fail(error);
            }
            Reply::Unavailable(cause)
        }
    }
}

/// Reads the ULEB128 length with which a BCS list begins. A length of three bytes or more is past any limit.
fn announced_count(frame: &[u8]) -> usize {
    match *frame {
        [low @ 0x80..=0xff, high, ..] => usize::from(low & 0x7f) | usize::from(high) << 7,
        [only, ..] => only.into(),
        [] => 0,
    }
}
