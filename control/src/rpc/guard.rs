//! Decides who is asking, and whether they may.

use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::tokens::Tokens;
use super::watched::Watched;
use crate::{Code, Refusal};

/// These tell nothing of the switch's flows, and need no token.
pub(super) const OPEN_PATHS: &[&str] = &["/", "/healthz", "/openapi.json"];

/// The other end of a connection.
#[derive(Clone)]
pub(super) enum Peer {
    /// It could open the socket, so it may do anything.
    Local(Who),
    Remote(SocketAddr, Arc<Watched<Tokens>>),
}

/// Who is asking, for the log.
#[derive(Clone)]
pub(super) struct Who(pub Arc<str>);

pub(super) async fn guard(mut request: Request, next: Next) -> Response {
    let mut response = match identify(&request) {
        Ok(who) => {
            request.extensions_mut().insert(who);
            next.run(request).await
        }
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

fn identify(request: &Request) -> Result<Who, Refusal> {
    let headers = request.headers();
    let only_reads = request.method().is_safe();
    let is_open = only_reads && OPEN_PATHS.contains(&request.uri().path());
    if !is_open && is_from_another_site(headers) {
        return Err(Refusal::new(
            Code::Forbidden,
            "a page from another site may not use this API",
        ));
    }
    let peer = request
        .extensions()
        .get()
        .expect("every connection has a peer");
    let (address, tokens) = match peer {
        Peer::Local(who) => return Ok(who.clone()),
        Peer::Remote(address, _) if is_open => return Ok(Who(address.to_string().into())),
        Peer::Remote(address, tokens) => (address, tokens.get()),
    };
    match bearer(headers).map(|offered| tokens.find(offered)) {
        Some(Some(token)) if token.may_change || only_reads => {
            Ok(Who(format!("{} from {address}", token.holder).into()))
        }
        Some(Some(_)) => Err(Refusal::new(Code::Forbidden, "this token may only read")),
        Some(None) => Err(Refusal::new(Code::Unauthorized, "this token is not known")),
        None => Err(Refusal::new(
            Code::Unauthorized,
            "a token is needed, in the header `Authorization: Bearer TOKEN`",
        )),
    }
}

fn bearer(headers: &HeaderMap) -> Option<&[u8]> {
    let (scheme, token) = headers
        .get(header::AUTHORIZATION)?
        .as_bytes()
        .split_at_checked(7)?;
    scheme
        .eq_ignore_ascii_case(b"bearer ")
        .then_some(token.trim_ascii())
}

/// A browser sets these headers, and a page cannot.
fn is_from_another_site(headers: &HeaderMap) -> bool {
    let text = |name: &str| {
        headers
            .get(name)
            .map(|value| value.to_str().unwrap_or_default())
    };
    let is_foreign = |origin: &str| origin.split_once("://").map(|(_, host)| host) != text("host");
    match text("sec-fetch-site") {
        Some(site) => !matches!(site, "same-origin" | "none"),
        None => text("origin").is_some_and(is_foreign),
    }
}
