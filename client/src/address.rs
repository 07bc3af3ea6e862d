//! A node's URL, and the token that goes with it.

use hyper::Uri;
use hyper::header::HeaderValue;
use percent_encoding::percent_decode_str;

use crate::Error;

/// Returns the URL with a scheme and no slash at the end, and the `Authorization` header if it had a password.
///
/// The password is cut out first, so that no error and no log can quote it.
pub(crate) fn parse(url: &str) -> Result<(String, Option<HeaderValue>), Error> {
    let (scheme, rest) = url.split_once("://").map_or((None, url), |(scheme, rest)| (Some(scheme), rest));
    let (user, rest) = split_user(rest);
    let shown = scheme.map_or_else(|| rest.to_owned(), |scheme| format!("{scheme}://{rest}"));
    let url = normalise(&format!("{}://{rest}", scheme.unwrap_or("http")))
        .map_err(|reason| Error::InvalidUrl { url: shown, reason })?;
    let password = user.and_then(|user| user.split_once(':')).map(|(_, password)| password);
    let token = password.filter(|password| !password.is_empty()).map(percent_decode_str);
    Ok((url, token.map(|token| authorization(&token.decode_utf8_lossy())).transpose()?))
}

/// A token in base64 may have a bare slash, so `any:7/abc@host` has a password, although `any:7` could be a host.
/// An `@` belongs to the path only if no password could come before it, or if it begins a segment after a port.
fn split_user(rest: &str) -> (Option<&str>, &str) {
    let Some((before, after)) = rest.rsplit_once('@') else { return (None, rest) };
    let is_in_path = before.split_once('/').is_some_and(|(authority, _)| {
        let is_host = !authority.contains('@') && normalise(&format!("http://{authority}")).is_ok();
        is_host && !authority.ends_with(':') && (!authority.contains(':') || before.ends_with('/'))
    });
    if is_in_path { (None, rest) } else { (Some(before), after) }
}

/// Returns the header that presents `token`. `Debug` does not show its value.
pub(crate) fn authorization(token: &str) -> Result<HeaderValue, Error> {
    let token = token.trim();
    let is_one_word = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    let header = HeaderValue::try_from(format!("Bearer {token}")).ok().filter(|_| is_one_word);
    let reason = "a token must be one word of printable ASCII";
    let mut header = header.ok_or_else(|| Error::InvalidCredential { reason: reason.into() })?;
    header.set_sensitive(true);
    Ok(header)
}

fn normalise(url: &str) -> Result<String, String> {
    let uri = url.parse::<Uri>().map_err(|error| error.to_string())?;
    let scheme = uri.scheme_str().filter(|scheme| ["http", "https"].contains(scheme));
    let scheme = scheme.ok_or("only http:// and https:// are supported")?;
    let authority = uri.authority().filter(|authority| !authority.host().is_empty());
    let authority = authority.ok_or("it has no host")?;
    if authority.as_str() != authority.host() && authority.port_u16().is_none() {
        return Err("its port is not a number up to 65535".to_owned());
    }
    if uri.query().is_some() {
        return Err("it has a query".to_owned());
    }
    Ok(format!("{scheme}://{authority}{}", uri.path().trim_end_matches('/')))
}
