//! Accepts connections, on a thread of its own so that no client holds up the control thread.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use axum::Router;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, UnixListener};
use tokio::sync::{Semaphore, oneshot};
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

use super::guard::{Peer, Who};
use super::socket::{self, SocketFile, default_socket};
use super::tokens::Tokens;
use super::watched::Watched;
use crate::config::ControlConfig;
use crate::error::in_file;
use crate::{Control, Error};

/// For each listener, so that a crowd on TCP never locks the operator out of the socket.
const MAX_CONNECTIONS: usize = 256;
/// For a handshake, for a request's headers, and for taking any part of an answer.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: usize = 64 << 10;

/// The RPC's sockets, bound and not yet served.
pub(crate) struct Listeners {
    unix: std::os::unix::net::UnixListener,
    file: SocketFile,
    tcp: Option<Tcp>,
}

struct Tcp {
    listener: std::net::TcpListener,
    tokens: Arc<Watched<Tokens>>,
    tls: Option<Watched<ServerConfig>>,
}

/// Serves until it is dropped.
pub(crate) struct Server {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
    _file: SocketFile,
}

impl Listeners {
    pub fn bind(config: &ControlConfig) -> Result<Self, Error> {
        let path = config.socket.clone().unwrap_or_else(default_socket);
        let (unix, file) = (socket::bind(&path))
            .map_err(|error| in_file(&path, format!("cannot make the control socket: {error}")))?;
        Ok(Self {
            unix,
            file,
            tcp: Tcp::bind(config, &path)?,
        })
    }

    pub fn socket(&self) -> &Path {
        &self.file.0
    }

    pub fn serve(self, control: Control) -> io::Result<Server> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let router = super::routes::router(control);
        let inside = runtime.enter();
        runtime.spawn(accept_local(
            UnixListener::from_std(self.unix)?,
            router.clone(),
        ));
        if let Some(Tcp {
            listener,
            tokens,
            tls,
        }) = self.tcp
        {
            let scheme = if tls.is_some() { "https" } else { "http" };
            tracing::info!("listening on {scheme}://{}", listener.local_addr()?);
            runtime.spawn(accept_remote(
                TcpListener::from_std(listener)?,
                tokens,
                tls,
                router,
            ));
        }
        drop(inside);
        let (stop, stopped) = oneshot::channel::<()>();
        let serve = move || {
            runtime.block_on(async {
                let _ = stopped.await;
                // Lets the last answers out.
                tokio::time::sleep(Duration::from_millis(5)).await;
            });
        };
        let thread = std::thread::Builder::new()
            .name("rpc".into())
            .spawn(serve)?;
        Ok(Server {
            stop: Some(stop),
            thread: Some(thread),
            _file: self.file,
        })
    }
}

impl Tcp {
    fn bind(config: &ControlConfig, socket: &Path) -> Result<Option<Self>, Error> {
        let Some(address) = config.listen else {
            return Ok(None);
        };
        let tokens = config
            .tokens
            .clone()
            .unwrap_or_else(|| socket.with_extension("tokens"));
        if config.tokens.is_none() {
            Tokens::create(&tokens)?;
            tracing::info!("the tokens for {address} are in {}", tokens.display());
        }
        let tokens = Arc::new(Watched::new(vec![tokens], |files| Tokens::read(&files[0]))?);
        let pem_files = config.tls_certificate.clone().zip(config.tls_key.clone());
        let tls = pem_files.map(|(chain, key)| Watched::new(vec![chain, key], super::tls::server));
        let tls = tls.transpose()?;
        let listener = std::net::TcpListener::bind(address).map_err(|error| {
            io::Error::other(format!(
                "control.listen: cannot listen on {address}: {error}"
            ))
        })?;
        listener.set_nonblocking(true)?;
        Ok(Some(Self {
            listener,
            tokens,
            tls,
        }))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop = None;
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

async fn accept_local(listener: UnixListener, router: Router) {
    let accept = || listener.accept();
    serve_each(accept, |(stream, _)| {
        let who = match stream.peer_cred() {
            Ok(peer) => format!("uid {} (pid {})", peer.uid(), peer.pid().unwrap_or(0)),
            Err(_) => "a local user".to_owned(),
        };
        converse(stream, Peer::Local(Who(who.into())), router.clone())
    })
    .await;
}

async fn accept_remote(
    listener: TcpListener,
    tokens: Arc<Watched<Tokens>>,
    tls: Option<Watched<ServerConfig>>,
    router: Router,
) {
    let accept = || listener.accept();
    serve_each(accept, |(stream, address)| {
        let (peer, router) = (Peer::Remote(address, Arc::clone(&tokens)), router.clone());
        let tls = tls.as_ref().map(|tls| TlsAcceptor::from(tls.get()));
        async move {
            let _ = stream.set_nodelay(true);
            let Some(tls) = tls else {
                return converse(stream, peer, router).await;
            };
            if let Ok(Ok(stream)) = tokio::time::timeout(PATIENCE, tls.accept(stream)).await {
                converse(stream, peer, router).await;
            }
        }
    })
    .await;
}

/// A connection past the limit is closed at once.
async fn serve_each<C, A, F>(accept: impl Fn() -> A, serve: impl Fn(C) -> F)
where
    A: Future<Output = io::Result<C>>,
    F: Future<Output = ()> + Send + 'static,
{
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok(connection) = accept().await else {
            // Out of descriptors, most likely.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        if let Ok(place) = Arc::clone(&places).try_acquire_owned() {
            let served = serve(connection);
            tokio::spawn(async move {
                served.await;
                drop(place);
            });
        }
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Send + 'static,
    peer: Peer,
    router: Router,
) {
    let mut stream = TimeoutStream::new(stream);
    stream.set_write_timeout(Some(PATIENCE));
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(peer.clone());
        router.call(request)
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(PATIENCE)
        .max_buf_size(MAX_HEADER_BYTES);
    let _ = http
        .serve_connection(TokioIo::new(Box::pin(stream)), service)
        .await;
}
