//! Go lets any bytes into a protobuf string, and applications copy transactions into logs and events. Refusing
//! such an answer would let one client stop every node, so the bytes that are not UTF-8 become `?`.

use prost::encoding::{WireType, decode_key, decode_varint};

/// The fields of a message that are text or hold some, by number.
type Shape = &'static [(u32, Field)];

enum Field {
    Text,
    Message(Shape),
}

use Field::{Message, Text};

const ATTRIBUTE: Shape = &[(1, Text), (2, Text)];
const EVENT: Shape = &[(1, Text), (2, Message(ATTRIBUTE))];
const RESULT: Shape = &[(3, Text), (4, Text), (7, Message(EVENT)), (8, Text)];
const PROOF: Shape = &[(1, Message(&[(1, Text)]))];
const EXCEPTION: Shape = &[(1, Text)];
const INFO: Shape = &[(1, Text), (2, Text)];
const QUERY: Shape = &[(3, Text), (4, Text), (8, Message(PROOF)), (10, Text)];
const BLOCK: Shape = &[(1, Message(EVENT)), (2, Message(RESULT))];
const RESPONSE: Shape = &[
    (1, Message(EXCEPTION)),
    (4, Message(INFO)),
    (7, Message(QUERY)),
    (9, Message(RESULT)),
    (21, Message(BLOCK)),
];

/// No length changes. What is malformed in any other way is left for the decoder to refuse.
pub(crate) fn repair(response: &mut [u8]) {
    repair_message(response, RESPONSE);
}

fn repair_message(mut message: &mut [u8], shape: Shape) -> Option<()> {
    while !message.is_empty() {
        let mut unread = &*message;
        let (number, wire_type) = decode_key(&mut unread).ok()?;
        let length = match wire_type {
            WireType::LengthDelimited => decode_varint(&mut unread).ok()?.try_into().ok()?,
            WireType::Varint => decode_varint(&mut unread).map(|_| 0).ok()?,
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::StartGroup | WireType::EndGroup => return None,
        };
        let start = message.len() - unread.len();
        let (value, rest) = message[start..].split_at_mut_checked(length)?;
        match shape.iter().find(|(listed, _)| *listed == number) {
            Some((_, Text)) => repair_text(value),
            Some((_, Message(inner))) => repair_message(value, inner)?,
            None => {}
        }
        message = rest;
    }
    Some(())
}

fn repair_text(mut text: &mut [u8]) {
    while let Err(error) = str::from_utf8(text) {
        text = &mut text[error.valid_up_to()..];
        text[0] = b'?';
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;
    use tendermint_proto::v0_38::crypto::{ProofOp, ProofOps};

    use crate::proto::response::Value;
    use crate::proto::*;

    fn responses(text: &str) -> Vec<Response> {
        let (text, data) = (|| text.to_owned(), || bytes::Bytes::from_static(b"\xff\xfe"));
        let attributes = vec![EventAttribute { key: text(), value: text(), index: true }];
        let events = vec![Event { r#type: text(), attributes }];
        let result = ExecTxResult {
            data: data(),
            log: text(),
            info: text(),
            gas_used: 300,
            events: events.clone(),
            codespace: text(),
            ..Default::default()
        };
        let query = ResponseQuery {
            log: text(),
            info: text(),
            value: data(),
            proof_ops: Some(ProofOps { ops: vec![ProofOp { r#type: text(), ..Default::default() }] }),
            codespace: text(),
            ..Default::default()
        };
        let values = [
            Value::Exception(ResponseException { error: text() }),
            Value::Info(ResponseInfo { data: text(), version: text(), ..Default::default() }),
            Value::Query(query),
            Value::CheckTx(ResponseCheckTx::decode(&result.encode_to_vec()[..]).unwrap()),
            Value::FinalizeBlock(ResponseFinalizeBlock {
                events,
                tx_results: vec![result.clone(), result],
                app_hash: data(),
                ..Default::default()
            }),
        ];
        values.map(|value| Response { value: Some(value) }).into()
    }

    #[test]
    fn bytes_that_are_not_text_become_question_marks_in_strings_and_nowhere_else() {
        for (marked, expected) in responses("é~~~x").iter().zip(responses("é???x")) {
            let mut bytes = marked.encode_to_vec();
            while let Some(at) = bytes.windows(3).position(|run| run == b"~~~") {
                bytes[at..at + 3].copy_from_slice(b"\xff\xe2\x82");
            }
            assert!(Response::decode(&bytes[..]).is_err());
            (0..bytes.len()).for_each(|cut| super::repair(&mut bytes.clone()[..cut]));
            super::repair(&mut bytes);
            assert_eq!(Response::decode(&bytes[..]).unwrap(), expected);
        }
    }
}
