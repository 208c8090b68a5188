//! The server of one deployed agreement. It holds no key, and tells the page nothing of the node.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use alloy::primitives::{Address, B256};
use axum::Router;
use axum::extract::{Path, Query, Request, State};
use axum::http::header;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse as _, Redirect};
use axum::routing::{get, post};
use serde::Deserialize;

use super::Guard;
use super::replies::{Reply, body_of, on_a_thread, reply};
use crate::party::Asked;
use crate::{Cause, Deployed};

const POLLING: Duration = Duration::from_secs(1);
const LARGEST_FORM: usize = 64 << 10;

pub struct Portal {
    pub agreement: Deployed,
    pub guard: Guard,
}

type Shared = Arc<Portal>;

/// The nonce that the transaction has been seen with.
#[derive(Deserialize)]
struct Sent {
    account: Option<Address>,
    nonce: Option<u64>,
}

impl Portal {
    /// Serves until the process ends.
    pub fn run(self, listener: TcpListener) -> io::Result<()> {
        let portal = Arc::new(self);
        let following = portal.clone();
        super::repeat(POLLING, move || following.agreement.catch_up())?;
        super::serve(listener, router(portal))
    }
}

async fn preview(State(portal): State<Shared>, request: Request) -> Reply {
    let intent = body_of(request, LARGEST_FORM).await?.parse()?;
    reply(portal, |portal| portal.agreement.preview(intent)).await
}

async fn report(State(portal): State<Shared>) -> Reply {
    let (_, report) = on_a_thread(portal, |portal| portal.agreement.audit()).await?;
    Ok(([(header::CONTENT_TYPE, "text/html; charset=utf-8")], report.to_string()).into_response())
}

fn router(portal: Shared) -> Router {
    let progress = |State(portal): State<Shared>, Path(hash): Path<B256>, Query(sent): Query<Sent>| {
        reply(portal, move |portal| portal.agreement.progress(hash, sent.account.zip(sent.nonce)))
    };
    let check_token = |State(portal): State<Shared>, request: Request, next: Next| async move {
        portal.guard.check_token(request.headers())?;
        Reply::Ok(next.run(request).await)
    };
    let check_origin = |State(portal): State<Shared>, request: Request, next: Next| async move {
        portal.guard.check_origin(request.headers())?;
        Reply::Ok(next.run(request).await)
    };
    Router::new()
        .route(
            "/agreement/revision",
            get(|State(portal): State<Shared>| reply(portal, |portal| Ok(portal.agreement.revision()))),
        )
        .route(
            "/agreement/view",
            get(|State(portal): State<Shared>, Query(asked): Query<Asked>| {
                reply(portal, move |portal| portal.agreement.view(&asked))
            }),
        )
        .route(
            "/agreement/proposals",
            get(|State(portal): State<Shared>, Query(asked): Query<Asked>| {
                reply(portal, move |portal| portal.agreement.proposals(&asked))
            }),
        )
        .route(
            "/agreement/audit",
            get(|State(portal): State<Shared>| reply(portal, |portal| Ok(portal.agreement.audit()?.0))),
        )
        .route("/agreement/report", get(report))
        .route("/agreement/preview", post(preview))
        .route("/agreement/transactions/{hash}", get(progress))
        .layer(from_fn_with_state(portal.clone(), check_token))
        .merge(super::files::of_the_party())
        .route("/", get(|| async { Redirect::temporary("/party") }))
        .fallback(|| async { Cause::NotFound.because("there is no such route") })
        .layer(from_fn_with_state(portal.clone(), check_origin))
        .with_state(portal)
}
