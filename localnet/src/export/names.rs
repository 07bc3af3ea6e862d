//! The names that users give. None can hold a quote, a space, `$` or `%`, so each is only text between a
//! template's quotes and in a unit file.

use std::net::IpAddr;

/// Leaves room for the suffixes of Kubernetes objects, whose names end at 63.
const MAX_NETWORK_NAME: usize = 40;

pub fn parse_network(text: &str) -> Result<String, String> {
    let starts_well = text.starts_with(|first: char| first.is_ascii_lowercase());
    if starts_well && is_label(text) && text.len() <= MAX_NETWORK_NAME {
        return Ok(text.to_owned());
    }
    Err(format!(
        "expected up to {MAX_NETWORK_NAME} lower-case letters, digits and inner dashes, starting with a letter"
    ))
}

pub fn parse_image(text: &str) -> Result<String, String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-/:@".contains(&byte));
    if is_plain && text.len() <= 255 && text.starts_with(|first: char| first.is_ascii_alphanumeric()) {
        return Ok(text.to_owned());
    }
    Err("expected an image reference, such as example.org/sheaf:1.0".into())
}

/// Gives the host as it is written before a port.
pub fn parse_host(text: &str) -> Result<String, String> {
    let name = text.to_ascii_lowercase();
    match text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text).parse::<IpAddr>() {
        Ok(ip) if ip.is_unspecified() => Err(format!("nobody can dial {ip}; give the host's own address")),
        Ok(IpAddr::V4(ip)) => Ok(ip.to_string()),
        Ok(IpAddr::V6(ip)) => Ok(format!("[{ip}]")),
        Err(_) if name.len() <= 253 && name.split('.').all(is_label) => Ok(name),
        Err(_) => Err("expected a DNS name or an IP address; a port goes in --set p2p.listen".into()),
    }
}

fn is_label(text: &str) -> bool {
    let is_plain = text.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    is_plain && (1..=63).contains(&text.len()) && !text.starts_with('-') && !text.ends_with('-')
}
