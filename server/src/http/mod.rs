//! The HTTP server. One thread moves bytes; each evaluation gets a thread of its own, so that a slow
//! one holds up only its own case.

mod files;
mod guard;
mod lanes;
mod portal;
mod replies;
mod routes;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use eflintc_syntax::Limits;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;

use crate::Cases;
pub use guard::Guard;
pub use portal::Portal;

/// Before a request, or between two. Idle connections would otherwise use up the open files.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

pub struct Server {
    pub cases: Cases,
    pub guard: Guard,
    pub limits: Limits,
    pub request_bytes: usize,
    pub request_time: Duration,
    /// What the page offers to open, by name.
    pub examples: Vec<(String, String)>,
}

impl Server {
    /// Serves until the process ends.
    pub fn run(self, listener: TcpListener) -> io::Result<()> {
        let server = Arc::new(self);
        if server.cases.wall_clock().is_some() {
            let server = server.clone();
            repeat(Duration::from_secs(1), move || server.cases.tick())?;
        }
        serve(listener, routes::router(server))
    }
}

fn repeat(pause: Duration, work: impl Fn() + Send + 'static) -> io::Result<()> {
    let for_ever = move || {
        loop {
            std::thread::sleep(pause);
            work();
        }
    };
    std::thread::Builder::new().stack_size(crate::STACK).spawn(for_ever).map(drop)
}

fn serve(listener: TcpListener, router: axum::Router) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_stack_size(crate::STACK)
        .max_blocking_threads(lanes::THREADS)
        .build()?;
    runtime.block_on(async {
        let mut listener = tokio::net::TcpListener::from_std(listener)?;
        loop {
            // This waits and tries again while there are too many open files.
            let (stream, _) = axum::serve::Listener::accept(&mut listener).await;
            let _ = stream.set_nodelay(true);
            let mut http = hyper::server::conn::http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(LONGEST_SILENCE);
            tokio::spawn(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone())));
        }
    })
}
