//! The files of the two pages. They need nothing from any other server.

use axum::Router;
use axum::http::header;
use axum::routing::{MethodRouter, get};

/// The editor sets its styles from script.
const POLICY: &str =
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'; base-uri 'none'";
const HTML: &str = "text/html; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

fn file<S: Clone + Send + Sync + 'static>(content_type: &'static str, text: &'static str) -> MethodRouter<S> {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    get(move || async move { (headers, text) })
}

pub fn of_the_author<S: Clone + Send + Sync + 'static>() -> Router<S> {
    Router::new()
        .route("/", file(HTML, include_str!("../../page/index.html")))
        .route("/page.css", file(STYLE, include_str!("../../page/page.css")))
        .route("/page.js", file(SCRIPT, include_str!("../../page/page.js")))
        .route("/views.js", file(SCRIPT, include_str!("../../page/views.js")))
        .route("/editor.min.js", file(SCRIPT, include_str!("../../page/editor.min.js")))
        .route("/openapi.json", file("application/json", include_str!("../../openapi.json")))
}

pub fn of_the_party<S: Clone + Send + Sync + 'static>() -> Router<S> {
    Router::new()
        .route("/party", file(HTML, include_str!("../../page/party/index.html")))
        .route("/party/party.css", file(STYLE, include_str!("../../page/party/party.css")))
        .route("/party/party.js", file(SCRIPT, include_str!("../../page/party/party.js")))
        .route("/party/parts.js", file(SCRIPT, include_str!("../../page/party/parts.js")))
        .route("/party/lists.js", file(SCRIPT, include_str!("../../page/party/lists.js")))
        .route("/party/errand.js", file(SCRIPT, include_str!("../../page/party/errand.js")))
        .route("/party/proposals.js", file(SCRIPT, include_str!("../../page/party/proposals.js")))
        .route("/party/wallet.min.js", file(SCRIPT, include_str!("../../page/party/wallet.min.js")))
}
