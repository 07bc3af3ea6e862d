//! Protobuf messages, each after its length as an unsigned varint.

use std::io::{self, ErrorKind, Read, Write};

use bytes::Bytes;
use prost::Message;

const MAX_MESSAGE_BYTES: u64 = 1 << 30;
/// Enough for any length up to the limit.
const MAX_LENGTH_BYTES: u32 = 5;

pub(crate) fn read<M: Message + Default>(from: &mut dyn Read) -> io::Result<M> {
    parse(read_frame(from)?)
}

pub(crate) fn write(out: &mut dyn Write, message: &impl Message) -> io::Result<()> {
    out.write_all(&message.encode_length_delimited_to_vec())
}

/// Memory grows only as bytes arrive.
pub(crate) fn read_frame(from: &mut dyn Read) -> io::Result<Vec<u8>> {
    let (length, mut bytes) = (read_length(from)?, Vec::new());
    if (from.take(length).read_to_end(&mut bytes)? as u64) < length {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    Ok(bytes)
}

pub(crate) fn parse<M: Message + Default>(frame: Vec<u8>) -> io::Result<M> {
    M::decode(Bytes::from(frame)).map_err(|error| invalid(format!("a malformed message ({error})")))
}

fn read_length(from: &mut dyn Read) -> io::Result<u64> {
    let mut length = 0;
    for position in 0..MAX_LENGTH_BYTES {
        let mut byte = [0];
        from.read_exact(&mut byte)?;
        length |= u64::from(byte[0] & 0x7f) << (7 * position);
        if byte[0] < 0x80 && length <= MAX_MESSAGE_BYTES {
            return Ok(length);
        }
        if length > MAX_MESSAGE_BYTES {
            break;
        }
    }
    Err(invalid("a message of over 1 GiB"))
}

pub(crate) fn invalid(what: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::proto::ResponseEcho;

    #[test]
    fn a_message_reads_back_and_a_cut_endless_or_malformed_one_does_not() {
        let echo = ResponseEcho { message: "x".repeat(300) };
        let frame = echo.encode_length_delimited_to_vec();
        assert_eq!(read::<ResponseEcho>(&mut &frame[..]).unwrap(), echo);
        for (bytes, kind) in [
            (&frame[..frame.len() - 1], ErrorKind::UnexpectedEof),
            (&[0x80, 0x80, 0x80, 0x80, 0x04], ErrorKind::UnexpectedEof),
            (&[0x81, 0x80, 0x80, 0x80, 0x04], ErrorKind::InvalidData),
            (&[0x80; 20], ErrorKind::InvalidData),
            (&[2, 0xff, 0xff], ErrorKind::InvalidData),
        ] {
            assert_eq!(read::<ResponseEcho>(&mut &*bytes).unwrap_err().kind(), kind, "{bytes:?}");
        }
    }
}
