//! Reading a request's body, and working out its reply on a thread of its own.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::lanes::{Lane, RETRY_AFTER};
use crate::{Cause, Failure, json_spec};

pub type Reply = Result<Response, Failure>;

const SLOWEST_UPLOAD: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Body(Bytes);

pub fn json_response(status: u16, json: String) -> Response {
    let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    (status, [(header::CONTENT_TYPE, "application/json")], json).into_response()
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let response = json_response(self.cause.id_and_status().1, json_spec::refusal(&self).to_string());
        match self.details.get(RETRY_AFTER) {
            Some(seconds) => (StatusCode::SERVICE_UNAVAILABLE, [(header::RETRY_AFTER, seconds.to_string())], response)
                .into_response(),
            None => response,
        }
    }
}

pub async fn on_a_thread<S: Send + Sync + 'static, T: Send + 'static>(
    server: Arc<S>,
    work: impl FnOnce(&S) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    in_lane(Lane::Others, server, work).await
}

pub async fn in_lane<S: Send + Sync + 'static, T: Send + 'static>(
    lane: Lane,
    server: Arc<S>,
    work: impl FnOnce(&S) -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    let place = lane.enter().await?;
    // The place goes with the work, which runs on if the client leaves.
    let done = tokio::task::spawn_blocking(move || (work(&server), place).0).await;
    done.map_err(|_| Cause::Internal.because("the request ended in a fault of the server"))?
}

pub async fn reply<S: Send + Sync + 'static>(
    server: Arc<S>,
    work: impl FnOnce(&S) -> Result<Value, Failure> + Send + 'static,
) -> Reply {
    reply_in(Lane::Others, server, work).await
}

pub async fn reply_in<S: Send + Sync + 'static>(
    lane: Lane,
    server: Arc<S>,
    work: impl FnOnce(&S) -> Result<Value, Failure> + Send + 'static,
) -> Reply {
    in_lane(lane, server, |server| work(server).map(|value| json_response(200, value.to_string()))).await
}

pub async fn body_of(request: Request, most_bytes: usize) -> Result<Body, Failure> {
    let read = tokio::time::timeout(SLOWEST_UPLOAD, axum::body::to_bytes(request.into_body(), most_bytes)).await;
    let read = read.map_err(|_| Cause::Malformed.because("the request did not arrive in time"))?;
    read.map(Body).map_err(|_| {
        Cause::TooLarge
            .because(format_args!("a request has at most {most_bytes} bytes; `--max-request-bytes` raises that"))
    })
}

impl Body {
    pub fn is_short(&self) -> bool {
        self.0.len() <= 256 << 10
    }

    /// As JSON, whatever its content type says.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        let text = self.0.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.0);
        serde_json::from_slice(if self.0.is_empty() { b"{}" } else { text }).map_err(|why| {
            Cause::Malformed.because(format_args!("the request is not the JSON in UTF-8 that this route takes: {why}"))
        })
    }
}
