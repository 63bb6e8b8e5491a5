//! The client's connection.

use std::fmt;
use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::http::{Method, Request, StatusCode, Uri, header};
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper_util::rt::TokioIo;
use shiftplane_text::{quoted, read_text};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::TlsConnector;

use super::tokens::{Tokens, is_printable};
use crate::error::in_file;
use crate::{Code, Refusal};

const MAX_ANSWER_BYTES: usize = 256 << 20;

/// Where a switch's RPC is.
#[derive(Clone)]
pub struct Endpoint {
    place: Place,
    token: Option<String>,
}

#[derive(Clone)]
enum Place {
    Socket(PathBuf),
    Tcp {
        url: Uri,
        host: String,
        tls: Option<TlsConnector>,
    },
}

impl Endpoint {
    pub fn socket(path: impl Into<PathBuf>) -> Self {
        Self {
            place: Place::Socket(path.into()),
            token: None,
        }
    }

    /// `http://` on loopback, or `https://`. Without `ca_file`, the system's authorities are trusted.
    pub fn url(url: &str, ca_file: Option<&Path>) -> Result<Self, Refusal> {
        let refuse = |cause| Refusal::new(Code::Invalid, format!("{} {cause}", quoted(url)));
        let malformed = || refuse("is not a URL like http://127.0.0.1:9470");
        let url: Uri = url.trim().parse().map_err(|_| malformed())?;
        let host = url
            .host()
            .ok_or_else(malformed)?
            .trim_matches(['[', ']'])
            .to_owned();
        let is_loopback = host
            .parse()
            .map_or(host == "localhost", |ip: IpAddr| ip.is_loopback());
        let tls = match url.scheme_str() {
            Some("https") => Some(Arc::new(super::tls::client(ca_file).map_err(invalid)?).into()),
            Some("http") if is_loopback => None,
            Some("http") => return Err(refuse("would send the token in the clear: use https")),
            _ => return Err(malformed()),
        };
        Ok(Self {
            place: Place::Tcp { url, host, tls },
            token: None,
        })
    }

    pub fn with_token(self, token: &str) -> Result<Self, Refusal> {
        match token.trim() {
            token if is_printable(token) => Ok(Self {
                token: Some(token.into()),
                ..self
            }),
            _ => Err(invalid("a token is one word of printable ASCII")),
        }
    }

    /// The file holds one token, or is a switch's own file of tokens.
    pub fn with_token_file(self, path: &Path) -> Result<Self, Refusal> {
        let text = read_text(path, 64 << 10).map_err(invalid)?;
        if text.split_whitespace().count() == 1 {
            return self.with_token(&text);
        }
        let tokens = Tokens::parse(&text, &path.display().to_string()).map_err(invalid)?;
        let token = tokens
            .strongest()
            .ok_or_else(|| invalid(in_file(path, "holds no token")))?;
        self.with_token(&token.secret)
    }

    /// Sends one request, over `kept` if that is still open.
    pub(super) async fn exchange(
        &self,
        kept: &mut Option<SendRequest<Body>>,
        (method, target, body): (Method, &str, Bytes),
    ) -> io::Result<(StatusCode, Bytes)> {
        let request = || self.request(method.clone(), target, body.clone());
        let mut response = None;
        if let Some(sender) = kept
            && sender.ready().await.is_ok()
        {
            // The switch may have closed it for being idle. Every request is safe to repeat.
            response = sender.send_request(request()?).await.ok();
        }
        let response = match response {
            Some(response) => response,
            None => {
                let sender = kept.insert(self.connect().await?);
                sender
                    .send_request(request()?)
                    .await
                    .map_err(io::Error::other)?
            }
        };
        let status = response.status();
        let body = axum::body::to_bytes(Body::new(response.into_body()), MAX_ANSWER_BYTES).await;
        Ok((status, body.map_err(io::Error::other)?))
    }

    fn request(&self, method: Method, target: &str, body: Bytes) -> io::Result<Request<Body>> {
        let (host, base) = match &self.place {
            Place::Socket(_) => ("localhost", ""),
            Place::Tcp { url, .. } => (
                url.authority().map_or("", |host| host.as_str()),
                url.path().trim_end_matches('/'),
            ),
        };
        let mut request = (Request::builder()
            .method(method)
            .uri(format!("{base}{target}")))
        .header(header::HOST, host)
        .header(header::CONTENT_TYPE, "application/json");
        if let Some(token) = &self.token {
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        request.body(body.into()).map_err(io::Error::other)
    }

    async fn connect(&self) -> io::Result<SendRequest<Body>> {
        let (url, host, tls) = match &self.place {
            Place::Socket(path) => return start_http(UnixStream::connect(path).await?).await,
            Place::Tcp { url, host, tls } => (url, host, tls),
        };
        let port = url
            .port_u16()
            .unwrap_or(if tls.is_some() { 443 } else { 80 });
        let stream = TcpStream::connect((&**host, port)).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = tls else {
            return start_http(stream).await;
        };
        let name = host.clone().try_into().map_err(io::Error::other)?;
        start_http(tls.connect(name, stream).await?).await
    }
}

async fn start_http(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
) -> io::Result<SendRequest<Body>> {
    let (sender, connection) = handshake(TokioIo::new(stream))
        .await
        .map_err(io::Error::other)?;
    tokio::spawn(connection);
    Ok(sender)
}

fn invalid(cause: impl fmt::Display) -> Refusal {
    Refusal::new(Code::Invalid, cause)
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.place {
            Place::Socket(path) => path.display().fmt(f),
            Place::Tcp { url, .. } => url.fmt(f),
        }
    }
}
