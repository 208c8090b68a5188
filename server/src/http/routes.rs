//! The routes, as `openapi.json` describes them.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, Query, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Server;
use crate::assess::Assessment;
use crate::cases::Listener;
use crate::state::Deadline;
use crate::{Cause, Failure, json_spec};

type Shared = Arc<Server>;
type Reply = Result<Response, Failure>;

const SLOWEST_UPLOAD: Duration = Duration::from_secs(30);
/// The editor sets its styles from script.
const POLICY: &str =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'; base-uri 'none'";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Opening {
    id: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Phrases {
    text: String,
    #[serde(default)]
    input: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Goal {
    goal: String,
    #[serde(default)]
    input: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Revert {
    step: usize,
}

#[derive(Deserialize)]
struct Resume {
    after: Option<usize>,
}

fn json_response(status: u16, value: &Value) -> Response {
    (
        StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
        [(header::CONTENT_TYPE, "application/json")],
        value.to_string(),
    )
        .into_response()
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        json_response(self.cause.id_and_status().1, &json_spec::refusal(&self))
    }
}

async fn on_a_thread<T: Send + 'static>(
    server: Shared,
    work: impl FnOnce(&Server) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    tokio::task::spawn_blocking(move || work(&server))
        .await
        .map_err(|_| Cause::Internal.because("the request ended in a fault of the server"))?
}

async fn reply(server: Shared, work: impl FnOnce(&Server) -> Result<Value, Failure> + Send + 'static) -> Reply {
    on_a_thread(server, |server| work(server).map(|value| json_response(200, &value))).await
}

/// Reads the body as JSON, whatever its content type says, and replies with what `work` makes of it.
async fn with_body<T: DeserializeOwned>(
    server: Shared,
    request: Request,
    work: impl FnOnce(&Server, T, Deadline) -> Result<Value, Failure> + Send + 'static,
) -> Reply {
    let read =
        tokio::time::timeout(SLOWEST_UPLOAD, axum::body::to_bytes(request.into_body(), server.request_bytes)).await;
    let read = read.map_err(|_| Cause::Malformed.because("the request did not arrive in time"))?;
    let bytes = read.map_err(|_| {
        Cause::TooLarge.because(format_args!(
            "a request has at most {} bytes; `--max-request-bytes` raises that",
            server.request_bytes
        ))
    })?;
    reply(server, move |server| {
        let body = serde_json::from_slice(if bytes.is_empty() {
            b"{}"
        } else {
            bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes)
        });
        work(
            server,
            body.map_err(|why| {
                Cause::Malformed
                    .because(format_args!("the request is not the JSON in UTF-8 that this route takes: {why}"))
            })?,
            Deadline::after(server.request_time),
        )
    })
    .await
}

fn posted<T: DeserializeOwned + 'static>(
    work: fn(&Server, T, Deadline) -> Result<Value, Failure>,
) -> MethodRouter<Shared> {
    post(move |State(server), request| with_body(server, request, work))
}

fn posted_to_case<T: DeserializeOwned + 'static>(
    work: fn(&Server, &str, T, Deadline) -> Result<Value, Failure>,
) -> MethodRouter<Shared> {
    post(move |State(server), Path(id): Path<String>, request| {
        with_body(server, request, move |server, body, deadline| work(server, &id, body, deadline))
    })
}

fn file(content_type: &'static str, text: &'static str) -> MethodRouter<Shared> {
    get(move || async move {
        (
            [
                (header::CONTENT_TYPE, content_type),
                (header::CONTENT_SECURITY_POLICY, POLICY),
                (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            ],
            text,
        )
    })
}

pub fn router(server: Shared) -> Router {
    let reasoner = || posted(|server, request: Value, deadline| json_spec::answer(&request, server.limits, deadline));
    let unknown = || async { Cause::NotFound.because("there is no such route; /openapi.json lists them") };
    let examples = |server: &Server| {
        Ok(server.examples.iter().map(|(name, text)| json!({ "name": name, "text": text })).collect())
    };
    let guarded = Router::new()
        .route("/", reasoner())
        .route("/examples", get(move |State(server)| reply(server, examples)))
        .route("/assess", posted(|server, asked: Assessment, deadline| asked.timeline(server.limits, deadline)))
        .route("/solidity", posted(|server, asked: Assessment, _| asked.solidity(server.limits)))
        .route(
            "/cases",
            posted(|server, Opening { id }, _| server.cases.open(id))
                .get(|State(server)| reply(server, |server| Ok(json!({ "cases": server.cases.ids() })))),
        )
        .route(
            "/cases/{id}",
            get(|State(server), Path(id): Path<String>| reply(server, move |server| server.cases.contents(&id)))
                .delete(|State(server), Path(id): Path<String>| reply(server, move |server| server.cases.delete(&id))),
        )
        .route(
            "/cases/{id}/phrases",
            posted_to_case(|server, id, Phrases { text, input }, deadline| server.cases.run(id, text, input, deadline)),
        )
        .route(
            "/cases/{id}/explain",
            posted_to_case(|server, id, Goal { goal, input }, _| server.cases.explain(id, &goal, &input)),
        )
        .route("/cases/{id}/revert", posted_to_case(|server, id, Revert { step }, _| server.cases.revert(id, step)))
        .route(
            "/cases/{id}/history",
            get(|State(server), Path(id): Path<String>| reply(server, move |server| server.cases.history(&id))),
        )
        .route(
            "/cases/{id}/parties/{party}",
            get(|State(server), Path((id, party)): Path<(String, String)>| {
                reply(server, move |server| server.cases.position(&id, &party))
            }),
        )
        .route("/cases/{id}/parties/{party}/notifications", get(notifications))
        // Clients of the specification may have been given any path.
        .fallback(reasoner().fallback(unknown))
        .layer(from_fn_with_state(
            server.clone(),
            |State(server): State<Shared>, request: Request, next: Next| async move {
                server.guard.check_token(request.headers())?;
                Reply::Ok(next.run(request).await)
            },
        ));
    guarded
        .route("/", file("text/html; charset=utf-8", include_str!("../../page/index.html")))
        .route("/page.css", file("text/css; charset=utf-8", include_str!("../../page/page.css")))
        .route("/page.js", file("text/javascript; charset=utf-8", include_str!("../../page/page.js")))
        .route("/views.js", file("text/javascript; charset=utf-8", include_str!("../../page/views.js")))
        .route("/editor.min.js", file("text/javascript; charset=utf-8", include_str!("../../page/editor.min.js")))
        .route("/openapi.json", file("application/json", include_str!("../../openapi.json")))
        .method_not_allowed_fallback(unknown)
        .layer(from_fn_with_state(
            server.clone(),
            |State(server): State<Shared>, request: Request, next: Next| async move {
                server.guard.check_origin(request.headers())?;
                Reply::Ok(next.run(request).await)
            },
        ))
        .with_state(server)
}

/// Server-sent events: one for each step that matters to the party, with the step as its id.
async fn notifications(
    State(server): State<Shared>,
    Path((id, party)): Path<(String, String)>,
    Query(resume): Query<Resume>,
    headers: HeaderMap,
) -> Reply {
    let after = headers.get("last-event-id").and_then(|last| last.to_str().ok()?.parse().ok()).or(resume.after);
    let listener = on_a_thread(server.clone(), move |server| server.cases.listen(&id, party, after)).await?;
    let events = futures_util::stream::try_unfold(listener, move |listener| next_event(server.clone(), listener));
    Ok(Sse::new(events).keep_alive(KeepAlive::default()).into_response())
}

async fn next_event(server: Shared, mut listener: Listener) -> Result<Option<(Event, Listener)>, Failure> {
    loop {
        let found;
        (found, listener) =
            on_a_thread(server.clone(), move |server| Ok((server.cases.notices(&mut listener)?, listener))).await?;
        if let Some((step, notices)) = found {
            return Ok(Some((
                Event::default().id(step.to_string()).data(json!({ "step": step, "notices": notices }).to_string()),
                listener,
            )));
        }
        if listener.changed.changed().await.is_err() {
            return Ok(None);
        }
    }
}
