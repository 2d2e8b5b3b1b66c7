//! An actix server whose connections are [`Socket`]s. Actix's own `HttpServer` has no place to put
//! them, so this joins the same parts by hand.

use std::fmt::Debug;
use std::io;
use std::net::TcpListener;
use std::time::Duration;

use actix_http::body::MessageBody;
use actix_http::{HttpService, Request, Response};
use actix_server::{GracefulShutdownSignal, Server};
use actix_service::{
    IntoServiceFactory, Service, ServiceFactory, ServiceFactoryExt, apply_fn_factory, fn_service,
    map_config,
};
use actix_tls::accept::rustls_0_23::{Acceptor, TlsStream};
use actix_web::HttpRequest;
use actix_web::dev::AppConfig;
use actix_web::rt::net::TcpStream;
use rustls::ServerConfig;
use rustls::pki_types::CertificateDer;
use tokio::io::{AsyncRead, AsyncWrite};

use super::demand::Handling;
use super::socket::Socket;

const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
const DISCONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// For each worker. They verify large bodies, and read files.
const BLOCKING_THREADS: usize = 2;

pub struct ServerSettings {
    pub workers: usize,
    /// For all workers together.
    pub max_connections: usize,
    pub keep_alive: Duration,
    /// How long requests in flight get at a stop.
    pub shutdown: Duration,
    pub tls: Option<ServerConfig>,
}

/// The certificates that a connection's client presented. Nothing has checked their issuer yet.
pub struct ClientChain(Vec<CertificateDer<'static>>);

impl ClientChain {
    /// Empty if the client presented none.
    pub fn of(http: &HttpRequest) -> &[CertificateDer<'static>] {
        http.conn_data::<Self>().map_or(&[], |chain| &chain.0)
    }
}

/// A connection with or without TLS.
trait Transport: AsyncRead + AsyncWrite + Unpin + 'static {
    fn tcp(&self) -> &TcpStream;
    fn client_chain(&self) -> Option<ClientChain>;
}

impl Transport for TcpStream {
    fn tcp(&self) -> &TcpStream {
        self
    }

    fn client_chain(&self) -> Option<ClientChain> {
        None
    }
}

impl Transport for TlsStream<TcpStream> {
    fn tcp(&self) -> &TcpStream {
        self.get_ref().0
    }

    fn client_chain(&self) -> Option<ClientChain> {
        let chain = self.get_ref().1.peer_certificates()?;
        Some(ClientChain(chain.to_vec()))
    }
}

/// Each worker calls `app`. The server runs once it is awaited.
pub fn serve<A, S, B>(
    listener: TcpListener,
    settings: ServerSettings,
    app: impl Fn() -> A + Clone + Send + 'static,
) -> io::Result<Server>
where
    A: IntoServiceFactory<S, Request>,
    S: ServiceFactory<Request, Config = AppConfig, Error = actix_web::Error> + 'static,
    S::InitError: Debug,
    S::Response: Into<Response<B>>,
    B: MessageBody + 'static,
{
    let builder = Server::build()
        .workers(settings.workers)
        .max_concurrent_connections(settings.max_connections.div_ceil(settings.workers))
        .worker_max_blocking_threads(BLOCKING_THREADS)
        .shutdown_timeout(settings.shutdown.as_secs())
        .disable_signals();
    let stopping = builder.graceful_shutdown_signal();
    let keep_alive = settings.keep_alive;

    let builder = match settings.tls {
        None => builder.listen("http", listener, move || {
            connections::<TcpStream, S, B>(app().into_factory(), keep_alive, stopping.clone())
        }),
        Some(mut tls) => {
            tls.alpn_protocols = vec![b"http/1.1".to_vec()];
            builder.listen("https", listener, move || {
                let http = connections(app().into_factory(), keep_alive, stopping.clone());
                Acceptor::new(tls.clone()).map_err(drop).and_then(http)
            })
        }
    };
    Ok(builder?.run())
}

/// Serves HTTP/1.1 on each connection that it is given.
fn connections<T, S, B>(
    app: S,
    keep_alive: Duration,
    stopping: GracefulShutdownSignal,
) -> impl ServiceFactory<T, Config = (), Response = (), Error = (), InitError = ()>
where
    T: Transport,
    S: ServiceFactory<Request, Config = AppConfig, Error = actix_web::Error> + 'static,
    S::InitError: Debug,
    S::Response: Into<Response<B>>,
    B: MessageBody + 'static,
{
    let app = map_config(app, |()| AppConfig::default());
    let app = apply_fn_factory(app, |mut request: Request, app| {
        let handling = Handling::start(&mut request);
        let reply = app.call(request);
        async move {
            let reply = reply.await;
            drop(handling);
            reply
        }
    });
    let http = HttpService::build()
        .graceful_shutdown_signal(move || {
            let stopping = stopping.clone();
            async move { stopping.notified().await }
        })
        .keep_alive(keep_alive)
        .client_request_timeout(HEAD_TIMEOUT)
        .client_disconnect_timeout(DISCONNECT_TIMEOUT)
        .on_connect_ext(|socket: &Socket<T>, data| {
            data.insert(socket.demand().clone());
            if let Some(chain) = socket.io().client_chain() {
                data.insert(chain);
            }
        })
        .h1(app);

    let accept = fn_service(async |io: T| {
        // Without it, a reply is only slower.
        let _ = io.tcp().set_nodelay(true);
        let peer = io.tcp().peer_addr().ok();
        Ok((Socket::new(io), peer))
    });
    accept.and_then(http.map_err(drop))
}
