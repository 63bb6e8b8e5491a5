//! A blocking client of the RPC.

use std::io::ErrorKind;
use std::time::Duration;

use axum::body::Body;
use axum::http::Method;
use hyper::client::conn::http1::SendRequest;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::Runtime;

use super::{Endpoint, ErrorBody};
use crate::explain::{ExplainQuery, Explanation};
use crate::request::{Batch, FlowQuery, Options, StationQuery};
use crate::sources::no_flow;
use crate::spec::{FlowSpec, PortChange};
use crate::view::{
    FlowPage, FlowState, FlowView, PortList, PortView, StationPage, Status, Summary, Warned,
    all_pages,
};
use crate::watch::{Top, TopQuery};
use crate::{Code, Refusal};

const NO_BODY: Option<&()> = None;

/// Talks to one switch over one connection. A switch that cannot be reached is
/// [`Code::Unavailable`], and a change that was sent to it may or may not have been made.
pub struct Client {
    endpoint: Endpoint,
    connection: Option<SendRequest<Body>>,
    runtime: Runtime,
    /// How long to wait for an answer, beyond a request's own `wait`.
    pub timeout: Duration,
}

impl Client {
    /// It connects with its first request.
    pub fn new(endpoint: Endpoint) -> Result<Self, Refusal> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| Refusal::new(Code::Unavailable, error))?;
        Ok(Self {
            endpoint,
            connection: None,
            runtime,
            timeout: Duration::from_secs(120),
        })
    }

    pub fn status(&mut self) -> Result<Status, Refusal> {
        self.get("/v1/status", &())
    }

    pub fn ports(&mut self) -> Result<Vec<PortView>, Refusal> {
        self.get("/v1/ports", &()).map(|list: PortList| list.ports)
    }

    pub fn port(&mut self, name: &str) -> Result<PortView, Refusal> {
        self.get(&path("ports", name), &())
    }

    pub fn change_port(
        &mut self,
        name: &str,
        change: &PortChange,
        options: Options,
    ) -> Result<Warned<PortView>, Refusal> {
        self.change(Method::PATCH, &path("ports", name), options, Some(change))
    }

    /// One page.
    pub fn flows(&mut self, query: &FlowQuery) -> Result<FlowPage, Refusal> {
        self.get("/v1/flows", query)
    }

    /// Every page from `query` on.
    pub fn all_flows(
        &mut self,
        query: FlowQuery,
    ) -> impl Iterator<Item = Result<FlowView, Refusal>> {
        all_pages(query, |query| self.flows(&query))
    }

    pub fn flow(&mut self, name: &str) -> Result<FlowView, Refusal> {
        self.get(&path("flows", name), &())
    }

    /// Like [`Self::flow`], but one that has been removed and still drains is not found.
    pub fn admitted_flow(&mut self, name: &str) -> Result<FlowView, Refusal> {
        let is_admitted = |flow: &FlowView| flow.state != Some(FlowState::Draining);
        Some(self.flow(name)?)
            .filter(is_admitted)
            .ok_or_else(|| no_flow(name))
    }

    pub fn put_flow(
        &mut self,
        flow: &FlowSpec,
        options: Options,
    ) -> Result<Warned<FlowView>, Refusal> {
        self.change(Method::PUT, &path("flows", &flow.name), options, Some(flow))
    }

    pub fn delete_flow(
        &mut self,
        name: &str,
        options: Options,
    ) -> Result<Warned<Summary>, Refusal> {
        self.change(Method::DELETE, &path("flows", name), options, NO_BODY)
    }

    /// Makes a held flow last. One whose hold has run out is [`Code::NotFound`].
    pub fn confirm_flow(&mut self, name: &str) -> Result<Warned<FlowView>, Refusal> {
        let path = path("flows", name) + "/confirm";
        self.change(Method::POST, &path, Options::default(), NO_BODY)
    }

    pub fn batch(&mut self, batch: &Batch, options: Options) -> Result<Warned<Summary>, Refusal> {
        self.change(Method::POST, "/v1/batch", options, Some(batch))
    }

    pub fn reload(&mut self, options: Options) -> Result<Warned<Summary>, Refusal> {
        self.change(Method::POST, "/v1/reload", options, NO_BODY)
    }

    /// One page of the bridge's table.
    pub fn stations(&mut self, query: &StationQuery) -> Result<StationPage, Refusal> {
        self.get("/v1/bridge", query)
    }

    /// The ports and a page of flows, with their recent rates.
    pub fn top(&mut self, query: &TopQuery) -> Result<Top, Refusal> {
        self.get("/v1/top", query)
    }

    pub fn explain(&mut self, query: &ExplainQuery) -> Result<Explanation, Refusal> {
        self.get("/v1/explain", query)
    }

    pub(crate) fn get<T: DeserializeOwned>(
        &mut self,
        path: &str,
        query: &impl Serialize,
    ) -> Result<T, Refusal> {
        self.call(Method::GET, &target(path, query), Vec::new(), self.timeout)
    }

    fn change<T: DeserializeOwned>(
        &mut self,
        method: Method,
        path: &str,
        options: Options,
        body: Option<&impl Serialize>,
    ) -> Result<T, Refusal> {
        let body = body.map(|body| serde_json::to_vec(body).expect("specs have only text keys"));
        let timeout = self.timeout + options.wait.map_or(Duration::ZERO, Duration::from);
        self.call(
            method,
            &target(path, &options),
            body.unwrap_or_default(),
            timeout,
        )
    }

    fn call<T: DeserializeOwned>(
        &mut self,
        method: Method,
        target: &str,
        body: Vec<u8>,
        timeout: Duration,
    ) -> Result<T, Refusal> {
        let exchange = self
            .endpoint
            .exchange(&mut self.connection, (method, target, body.into()));
        let answer = self
            .runtime
            .block_on(async { tokio::time::timeout(timeout, exchange).await? });
        let endpoint = &self.endpoint;
        let (status, body) = answer.map_err(|error| {
            self.connection = None;
            let advice = match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => "; is it running?",
                ErrorKind::PermissionDenied => "; only its owner may use the socket",
                ErrorKind::TimedOut => "; a change may yet take effect",
                _ => "",
            };
            let cause = format!("no answer from the switch at {endpoint}: {error}{advice}");
            Refusal::new(Code::Unavailable, cause)
        })?;
        let answer = if status.is_success() {
            serde_json::from_slice(&body).map(Ok)
        } else {
            serde_json::from_slice(&body).map(|ErrorBody { error }| Err(error))
        };
        answer.unwrap_or_else(|error| {
            let cause = format!("{endpoint} answered {status}, but not as a switch does: {error}");
            Err(Refusal::new(Code::Unavailable, cause))
        })
    }
}

fn path(list: &str, name: &str) -> String {
    format!("/v1/{list}/{}", utf8_percent_encode(name, NON_ALPHANUMERIC))
}

fn target(path: &str, query: &impl Serialize) -> String {
    let query = serde_urlencoded::to_string(query).expect("queries are flat");
    format!("{path}?{query}")
}
