//! Reads the parts of a request, and writes a refusal. Every fault is answered in the same form.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequestParts, Path, Query};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::de::DeserializeOwned;

use super::ErrorBody;
use crate::spec::{Keyed, Name};
use crate::{Code, Refusal};

pub(super) const MAX_BODY_BYTES: usize = 128 << 10;
pub(super) const MAX_BATCH_BYTES: usize = 64 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

impl Code {
    pub(super) fn status(self) -> StatusCode {
        match self {
            Self::Invalid => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::Forbidden => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::Timeout => StatusCode::REQUEST_TIMEOUT,
            Self::NoCapacity
            | Self::Draining
            | Self::DelayUnreachable
            | Self::NoBuffers
            | Self::FlowLimit
            | Self::MatchConflict
            | Self::Exists => StatusCode::CONFLICT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Self::Storage => StatusCode::INSUFFICIENT_STORAGE,
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let code = self.code;
        let mut response = (code.status(), axum::Json(ErrorBody { error: self })).into_response();
        if code == Code::Unauthorized {
            let scheme = HeaderValue::from_static("Bearer");
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, scheme);
        }
        response
    }
}

/// The name in a request's path.
pub(super) struct Named(pub Name);

impl<S: Send + Sync> FromRequestParts<S> for Named {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        let Path(name) =
            (Path::<String>::from_request_parts(parts, state).await).map_err(invalid)?;
        name.parse()
            .map(Self)
            .map_err(|error| invalid(error).with("key", "name"))
    }
}

/// A request's query.
pub(super) struct Asked<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Asked<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        let Query(query) = Query::try_from_uri(&parts.uri).map_err(|error| {
            invalid(
                error
                    .body_text()
                    .replace("Failed to deserialize query string", "in the query"),
            )
        })?;
        Ok(Self(query))
    }
}

/// A body of JSON, whatever its declared type.
pub(super) async fn json<T: DeserializeOwned>(body: Body) -> Result<T, Refusal> {
    parse(&read(body, MAX_BODY_BYTES).await?)
}

pub(super) async fn read(body: Body, most: usize) -> Result<Bytes, Refusal> {
    let declared = body.size_hint().lower();
    let too_large = || {
        let cause = format!("the body is above the limit of {most} bytes");
        Refusal::new(Code::TooLarge, cause).with("max_bytes", most)
    };
    let mut body = body;
    if declared > most as u64 {
        discard(body).await;
        return Err(too_large());
    }
    let whole = Limited::new(&mut body, most).collect();
    match tokio::time::timeout(BODY_TIMEOUT, whole).await {
        Ok(Ok(whole)) => Ok(whole.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => {
            discard(body).await;
            Err(too_large())
        }
        Ok(Err(error)) => Err(invalid(format!("the body cannot be read: {error}"))),
        Err(_) => Err(Refusal::new(
            Code::Timeout,
            "the body took over 30 s to arrive",
        )),
    }
}

/// Most clients read no answer until they have sent everything, and would see only a broken pipe.
async fn discard(mut body: Body) {
    let all = async { while let Some(Ok(_)) = body.frame().await {} };
    let _ = tokio::time::timeout(Duration::from_secs(2), all).await;
}

pub(super) fn parse<T: DeserializeOwned>(json: &[u8]) -> Result<T, Refusal> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    serde_json::from_slice(json)
        .map(|Keyed(value)| value)
        .map_err(|error| {
            // Keeping track of the path is slow, so it waits for a fault.
            let again =
                serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(json));
            let path = again
                .map(|Keyed::<T>(_)| ())
                .err()
                .map(|error| error.path().to_string());
            let path = path.unwrap_or_default();
            let cause: String = error.to_string().chars().take(400).collect();
            match path.trim_end_matches(['.', '?']) {
                "" => invalid(format!("in the body: {cause}")),
                path => invalid(format!("{path}: {cause}")).with("key", path),
            }
        })
}

fn invalid(cause: impl std::fmt::Display) -> Refusal {
    Refusal::new(Code::Invalid, cause)
}
