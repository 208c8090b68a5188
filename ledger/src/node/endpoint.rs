//! An HTTP server whose URL may hold a key.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use reqwest::header::RETRY_AFTER;
use reqwest::{Client, RequestBuilder, StatusCode, Url};

use crate::{Error, Result};

/// A shorter part of a URL is no key, and would be found in innocent words.
const SHORTEST_SECRET: usize = 6;
const LONGEST_MESSAGE: usize = 400;

#[derive(Clone)]
pub(crate) struct Endpoint {
    client: Client,
    runtime: Arc<tokio::runtime::Runtime>,
    pub url: Url,
}

pub(crate) struct Reply {
    pub status: StatusCode,
    pub retry_after: Option<Duration>,
    pub body: Vec<u8>,
}

fn is_loopback(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default();
    host == "localhost" || host.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

/// Only this machine is reached by plain HTTP without being asked to. No message repeats the text.
fn parse(text: &str, what: &str) -> Result<Url> {
    let text = text.trim();
    if text.contains("://") {
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        return url.ok_or_else(|| Error::refused(format!("{what} has to be an http or https URL")));
    }
    let local = Url::parse(&format!("http://{text}")).ok().filter(is_loopback);
    local.ok_or_else(|| {
        Error::refused(format!(
            "{what} has no scheme; start it with `https://`, or with `http://` to send it unencrypted"
        ))
    })
}

/// The header is a number of seconds, or a date.
fn pause_asked(header: &str) -> Option<Duration> {
    let until_date = || {
        let date = chrono::DateTime::parse_from_rfc2822(header).ok()?;
        Some(SystemTime::from(date).duration_since(SystemTime::now()).unwrap_or_default())
    };
    header.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()).or_else(until_date)
}

impl Endpoint {
    /// `what` stands for the URL in messages.
    pub fn new(url: &str, what: &str, timeout: Duration) -> Result<Self> {
        let url = parse(url, what)?;
        // It fails only if a provider is installed already, which serves as well.
        // The provider that replaces ring needs a C toolchain and minutes to build.
        #[allow(deprecated)]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut builder = Client::builder().timeout(timeout).https_only(url.scheme() == "https");
        if is_loopback(&url) {
            builder = builder.no_proxy();
        }
        if url.scheme() == "http" {
            // Plain HTTP should work on a machine that has no root certificates.
            builder = builder.tls_certs_only([]).redirect(reqwest::redirect::Policy::none());
        }
        let unusable =
            |error: &dyn std::fmt::Display| Error::Environment(format!("cannot set up an HTTP client: {error}"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        Ok(Self {
            client: builder.build().map_err(|error| unusable(&error))?,
            runtime: runtime.map_err(|error| unusable(&error))?.into(),
            url,
        })
    }

    pub fn is_local(&self) -> bool {
        is_loopback(&self.url)
    }

    /// The host and port alone, since the rest of a URL often holds a key.
    pub fn name(&self) -> String {
        let port = self.url.port().map(|port| format!(":{port}"));
        format!("{}{}", self.url.host_str().unwrap_or_default(), port.unwrap_or_default())
    }

    pub fn without_secrets(&self, text: &str) -> String {
        let path = self.url.path_segments().into_iter().flatten();
        let query = self.url.query().into_iter().flat_map(|query| query.split(['&', '=']));
        let parts = path.chain(query).chain([self.url.username()]).chain(self.url.password());
        let secrets = parts.filter(|part| part.len() >= SHORTEST_SECRET);
        let named = text.replace(self.url.as_str(), &self.name());
        let hidden = secrets.fold(named, |text, secret| text.replace(secret, "..."));
        hidden.chars().map(|letter| if letter.is_control() { ' ' } else { letter }).take(LONGEST_MESSAGE).collect()
    }

    /// `Err` says why no reply came.
    pub fn exchange(&self, request: impl FnOnce(&Client) -> RequestBuilder) -> Result<Reply, String> {
        let reply = self.runtime.block_on(async {
            let response = request(&self.client).send().await?;
            let status = response.status();
            let retry_after = response.headers().get(RETRY_AFTER).and_then(|header| pause_asked(header.to_str().ok()?));
            Ok(Reply { status, retry_after, body: response.bytes().await?.into() })
        });
        reply.map_err(|error: reqwest::Error| {
            let error = error.without_url();
            let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
            self.without_secrets(&causes.last().map(ToString::to_string).unwrap_or_default())
        })
    }
}

#[test]
fn only_this_machine_is_reached_without_a_scheme() {
    for local in ["localhost:8545", "127.0.0.1:8545/key", "[::1]:8545"] {
        assert_eq!(parse(local, "it").expect(local).scheme(), "http");
    }
    for other in ["node.example/v3/key", "localhost.example", "localhost:8545@node.example", "ws://localhost"] {
        assert!(parse(other, "it").is_err(), "{other}");
    }
}

#[test]
fn a_pause_is_asked_in_seconds_or_by_a_date() {
    assert_eq!(pause_asked("20"), Some(Duration::from_secs(20)));
    assert_eq!(pause_asked("Wed, 21 Oct 2015 07:28:00 GMT"), Some(Duration::ZERO));
    assert_eq!(pause_asked("-1"), None);
}
