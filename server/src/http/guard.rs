//! Who may talk to the server.

use std::net::IpAddr;

use axum::http::{HeaderMap, header};
use subtle::ConstantTimeEq as _;

use crate::{Cause, Failure};

pub struct Guard {
    pub token: Option<String>,
    /// Names by which the server may be reached, beside `localhost` and its address.
    pub hosts: Vec<String>,
    pub address: IpAddr,
}

impl Guard {
    /// Keeps out pages of other sites, also when their name has been made to point here.
    pub fn check_origin(&self, headers: &HeaderMap) -> Result<(), Failure> {
        let authority = headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
        let host = authority
            .rsplit_once(':')
            .filter(|(_, port)| port.parse::<u16>().is_ok())
            .map_or(authority, |(host, _)| host);
        let is_ours = match host.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>() {
            Ok(address) => address.is_loopback() || address == self.address || self.address.is_unspecified(),
            Err(_) => host.eq_ignore_ascii_case("localhost"),
        };
        if !is_ours && !self.hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(host)) {
            return Err(Cause::Forbidden.because("this server does not go by that Host; `--allow-host` adds a name"));
        }
        let is_same = |origin: &str| {
            ["http://", "https://"]
                .iter()
                .any(|scheme| origin.strip_prefix(scheme).is_some_and(|rest| rest.eq_ignore_ascii_case(authority)))
        };
        match headers.get(header::ORIGIN).is_none_or(|origin| origin.to_str().is_ok_and(is_same)) {
            true => Ok(()),
            false => Err(Cause::Forbidden.because("requests from other origins are refused")),
        }
    }

    pub fn check_token(&self, headers: &HeaderMap) -> Result<(), Failure> {
        let given = bearer(headers);
        match self.token.as_ref().is_none_or(|token| token.as_bytes().ct_eq(given).into()) {
            true => Ok(()),
            false => Err(Cause::Unauthorized.because("give the server's token as `Authorization: Bearer TOKEN`")),
        }
    }
}

pub(super) fn bearer(headers: &HeaderMap) -> &[u8] {
    headers.get(header::AUTHORIZATION).and_then(|value| value.as_bytes().strip_prefix(b"Bearer ")).unwrap_or_default()
}
