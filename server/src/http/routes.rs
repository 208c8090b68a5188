//! The routes, as `openapi.json` describes them.

use std::sync::Arc;

use axum::extract::{Path, Query, Request, State};
use axum::http::HeaderMap;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::IntoResponse as _;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::routing::{MethodFilter, MethodRouter, get, on, post};
use axum::{Extension, Router};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::guard::bearer;
use super::lanes::{Lane, Turn};
use super::replies::{Body, Reply, body_of, in_lane, json_response, on_a_thread, reply, reply_in};
use super::{Server, files};
use crate::assess::Assessment;
use crate::cases::{Caller, Listener};
use crate::effort::Effort;
use crate::party::Asked;
use crate::state::Deadline;
use crate::{Cases, Cause, Failure, json_spec};

type Shared = Arc<Server>;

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

/// Reads the body, and replies with what `work` makes of it.
async fn with_body<T: DeserializeOwned>(
    lane: Lane,
    server: Shared,
    request: Request,
    work: impl FnOnce(&Server, T, Deadline) -> Result<Value, Failure> + Send + 'static,
) -> Reply {
    let body = body_of(request, server.request_bytes).await?;
    reply_in(lane, server, move |server| work(server, body.parse()?, Deadline::after(server.request_time))).await
}

fn posted<T: DeserializeOwned + 'static>(
    lane: Lane,
    work: fn(&Server, T, Deadline) -> Result<Value, Failure>,
) -> MethodRouter<Shared> {
    post(move |State(server), request| with_body(lane, server, request, work))
}

/// Who asks, and about which case.
#[derive(Clone)]
struct Visit {
    server: Shared,
    id: String,
    caller: Caller,
}

impl Visit {
    /// A token can have ended while its request waited. It cannot end during a turn.
    async fn turn(&self) -> Result<Turn, Failure> {
        let turn = Turn::at(&self.id).await?;
        self.server.cases.check_token(&self.id, &self.caller).map(|()| turn)
    }

    async fn work<T: Send + 'static>(
        self,
        work: impl FnOnce(&Cases, &str, &Caller) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let turn = self.turn().await?;
        let Self { server, id, caller } = self;
        in_lane(Lane::Readings, server, move |server| (work(&server.cases, &id, &caller), turn).0).await
    }

    async fn reply(self, work: impl FnOnce(&Cases, &str, &Caller) -> Result<Value, Failure> + Send + 'static) -> Reply {
        self.work(|cases, id, caller| work(cases, id, caller).map(|value| json_response(200, value.to_string()))).await
    }
}

fn asked_of_case(method: MethodFilter, work: fn(&Cases, &str) -> Result<Value, Failure>) -> MethodRouter<Shared> {
    on(method, move |State(server), Path(id), Extension(caller)| {
        Visit { server, id, caller }.reply(move |cases, id, _| work(cases, id))
    })
}

fn posted_to_case<T: DeserializeOwned + 'static>(
    work: fn(&Cases, &str, &Caller, T) -> Result<Value, Failure>,
) -> MethodRouter<Shared> {
    post(move |State(server): State<Shared>, Path(id), Extension(caller), request| async move {
        let body = body_of(request, server.request_bytes).await?;
        Visit { server, id, caller }.reply(move |cases, id, caller| work(cases, id, caller, body.parse()?)).await
    })
}

/// Tries `work` with little effort among the light requests, and then with all among the heavy ones.
/// It has to change nothing when it fails.
async fn light_or_heavy(
    server: Shared,
    body: Body,
    work: impl Fn(&Server, &Body, Effort) -> Result<String, Failure> + Clone + Send + 'static,
) -> Reply {
    if body.is_short() {
        let (work, body) = (work.clone(), body.clone());
        match on_a_thread(server.clone(), move |server| work(server, &body, Effort::Light)).await {
            Err(failure) if Effort::Light.is_too_little_for(&failure) => {}
            answered => return answered.map(|json| json_response(200, json)),
        }
    }
    let effort = Effort::Full(server.request_time);
    in_lane(Lane::Heavy, server, move |server| work(server, &body, effort)).await.map(|json| json_response(200, json))
}

/// Lets through the server's token, and a party's own on the few routes that know what a party may do.
async fn identify(State(server): State<Shared>, mut request: Request, next: Next) -> Reply {
    let caller = server.guard.check_token(request.headers()).map(|()| Caller::Operator).or_else(|refusal| {
        let segments = Vec::from_iter(request.uri().path().split('/').skip(1));
        let id = match segments[..] {
            ["cases", id, "view" | "revision" | "preview" | "phrases"] => id,
            ["cases", id, "parties", _] | ["cases", id, "parties", _, "notifications"] => id,
            _ => return Err(refusal),
        };
        server.cases.holder(id, bearer(request.headers())).ok_or(refusal)
    })?;
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

async fn phrases(
    State(server): State<Shared>,
    Path(id): Path<String>,
    Extension(caller): Extension<Caller>,
    request: Request,
) -> Reply {
    let body = body_of(request, server.request_bytes).await?;
    let visit = Visit { server, id, caller };
    let turn = visit.turn().await?;
    let Visit { server, id, caller } = visit;
    light_or_heavy(server, body, move |server, body, effort| {
        let _goes_with_the_work = &turn;
        let Phrases { text, input } = body.parse()?;
        server.cases.run(&id, &caller, text, input, effort).map(|reply| reply.to_string())
    })
    .await
}

async fn view(
    State(server): State<Shared>,
    Path(id): Path<String>,
    Extension(caller): Extension<Caller>,
    Query(asked): Query<Asked>,
) -> Reply {
    Visit { server, id, caller }.reply(move |cases, id, caller| cases.view(id, caller, &asked)).await
}

async fn position(
    State(server): State<Shared>,
    Path((id, party)): Path<(String, String)>,
    Extension(caller): Extension<Caller>,
) -> Reply {
    caller.check_is(&party)?;
    Visit { server, id, caller }.reply(move |cases, id, _| cases.position(id, &party)).await
}

async fn token(State(server): State<Shared>, Path((id, party)): Path<(String, String)>) -> Reply {
    if server.guard.token.is_none() {
        return Err(Cause::Conflict
            .because("without a token of its own the server lets anyone act for any party; set EFLINTC_TOKEN"));
    }
    Visit { server, id, caller: Caller::Operator }.reply(move |cases, id, _| cases.issue_token(id, &party)).await
}

async fn reason(State(server): State<Shared>, request: Request) -> Reply {
    let body = body_of(request, server.request_bytes).await?;
    light_or_heavy(server, body, |server, body, effort| json_spec::answer(&body.parse()?, server.limits, effort)).await
}

pub fn router(server: Shared) -> Router {
    let reasoner = || post(reason);
    let unknown = || async { Cause::NotFound.because("there is no such route; /openapi.json lists them") };
    let examples = |server: &Server| {
        Ok(server.examples.iter().map(|(name, text)| json!({ "name": name, "text": text })).collect())
    };
    let guarded = Router::new()
        .route("/", reasoner())
        .route("/examples", get(move |State(server): State<Shared>| reply(server, examples)))
        .route(
            "/assess",
            posted(Lane::Heavy, |server, asked: Assessment, deadline| asked.timeline(server.limits, deadline)),
        )
        .route("/solidity", posted(Lane::Heavy, |server, asked: Assessment, _| asked.solidity(server.limits)))
        .route(
            "/cases",
            posted(Lane::Others, |server, Opening { id }, _| server.cases.open(id))
                .get(|State(server): State<Shared>| reply(server, |server| Ok(json!({ "cases": server.cases.ids() })))),
        )
        .route("/cases/{id}", asked_of_case(MethodFilter::GET, Cases::contents))
        .route("/cases/{id}", asked_of_case(MethodFilter::DELETE, Cases::delete))
        .route("/cases/{id}/phrases", post(phrases))
        .route("/cases/{id}/view", get(view))
        .route("/cases/{id}/revision", asked_of_case(MethodFilter::GET, Cases::revision))
        .route("/cases/{id}/preview", posted_to_case(|cases, id, caller, filled| cases.preview(id, caller, &filled)))
        .route(
            "/cases/{id}/explain",
            posted_to_case(|cases, id, _, Goal { goal, input }| cases.explain(id, &goal, &input)),
        )
        .route("/cases/{id}/revert", posted_to_case(|cases, id, _, Revert { step }| cases.revert(id, step)))
        .route("/cases/{id}/history", asked_of_case(MethodFilter::GET, Cases::history))
        .route("/cases/{id}/parties/{party}", get(position))
        .route("/cases/{id}/parties/{party}/token", post(token))
        .route("/cases/{id}/parties/{party}/notifications", get(notifications))
        // Clients of the specification may have been given any path.
        .fallback(reasoner().fallback(unknown))
        .layer(from_fn_with_state(server.clone(), identify));
    guarded
        .merge(files::of_the_author())
        .merge(files::of_the_party())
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
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
) -> Reply {
    caller.check_is(&party)?;
    let after = headers.get("last-event-id").and_then(|last| last.to_str().ok()?.parse().ok()).or(resume.after);
    let visit = Visit { server, id, caller };
    let listener = visit.clone().work(move |cases, id, _| cases.listen(id, party, after)).await?;
    let events = futures_util::stream::try_unfold(listener, move |listener| next_event(visit.clone(), listener));
    Ok(Sse::new(events).keep_alive(KeepAlive::default()).into_response())
}

async fn next_event(visit: Visit, mut listener: Listener) -> Result<Option<(Event, Listener)>, Failure> {
    loop {
        let found;
        (found, listener) =
            visit.clone().work(move |cases, _, _| Ok((cases.notices(&mut listener)?, listener))).await?;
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
