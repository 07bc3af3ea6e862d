//! Times, which this crate holds as the duration since 1970.

use std::time::{Duration, UNIX_EPOCH};

use tendermint_proto::google::protobuf::Timestamp;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

/// This is the end of the year 9999, past which neither protobuf nor RFC 3339 has dates.
const LAST: Duration = Duration::from_millis(253_402_300_799_999);

pub fn proto_time(time: Duration) -> Timestamp {
    let time = time.min(LAST);
    Timestamp { seconds: time.as_secs() as i64, nanos: time.subsec_nanos() as i32 }
}

/// Writes a time as Go does, with no zeros at the end of its fraction.
pub fn format_time(time: Duration) -> String {
    let text = humantime::format_rfc3339_nanos(UNIX_EPOCH + time.min(LAST)).to_string();
    format!("{}Z", text.trim_end_matches('Z').trim_end_matches('0').trim_end_matches('.'))
}

/// Reads an RFC 3339 time from 1970 on.
pub(crate) fn parse_time(text: &str) -> Option<Duration> {
    let time = OffsetDateTime::parse(text, &Rfc3339).ok()?;
    Some(Duration::new(time.unix_timestamp().try_into().ok()?, time.nanosecond()))
}
