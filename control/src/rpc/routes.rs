//! The routes. One table gives both the router and the OpenAPI description.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequestParts, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Uri};
use axum::{Json, Router};
use schemars::JsonSchema;
use serde::Serialize;
use tokio::sync::Semaphore;

use super::extract::{self, Asked, MAX_BATCH_BYTES, MAX_BODY_BYTES, Named};
use super::guard::{Who, guard};
use super::openapi::{Route, openapi};
use crate::request::{Batch, Change, FlowQuery, Options, StationQuery};
use crate::spec::{FlowSpec, PortChange};
use crate::view::{
    Applied, FlowPage, FlowView, PortList, PortView, StationPage, Status, Summary, Warned,
};
use crate::{Code, Control, Refusal, Warning};

type Answer<T> = Result<Json<T>, Refusal>;

pub(super) fn routes() -> Vec<Route> {
    const FLOW: &str = "/v1/flows/{name}";
    const PORT: &str = "/v1/ports/{name}";
    let mut routes = vec![
        Route::new(
            Method::GET,
            "/healthz",
            health,
            "Whether the workers forward",
        )
        .gives::<Health>(),
        Route::new(Method::GET, "/openapi.json", describe, "This description")
            .gives::<serde_json::Value>(),
        Route::new(
            Method::GET,
            "/v1/status",
            status,
            "Show the workers and the pool",
        )
        .gives::<Status>(),
        Route::new(Method::GET, "/v1/ports", list_ports, "List the ports").gives::<PortList>(),
        Route::new(Method::GET, PORT, show_port, "Show a port").gives::<PortView>(),
        Route::new(
            Method::PATCH,
            PORT,
            change_port,
            "Change a port's rate or scheduler",
        )
        .query::<Options>()
        .body::<PortChange>()
        .gives::<Warned<PortView>>(),
        Route::new(Method::GET, "/v1/flows", list_flows, "List a page of flows")
            .query::<FlowQuery>()
            .gives::<FlowPage>(),
        Route::new(Method::GET, FLOW, show_flow, "Show a flow").gives::<FlowView>(),
        Route::new(
            Method::PUT,
            FLOW,
            put_flow,
            "Admit a flow (201), or change it (200)",
        )
        .query::<Options>()
        .body::<FlowSpec>()
        .gives::<Warned<FlowView>>(),
        Route::new(
            Method::DELETE,
            FLOW,
            delete_flow,
            "Remove a flow, which then drains",
        )
        .query::<Options>()
        .gives::<Warned<Summary>>(),
        Route::new(
            Method::POST,
            "/v1/flows/{name}/confirm",
            confirm_flow,
            "Make a held flow last",
        )
        .query::<Options>()
        .gives::<Warned<FlowView>>(),
        Route::new(
            Method::POST,
            "/v1/batch",
            batch,
            "Put and delete flows, all or none",
        )
        .query::<Options>()
        .body::<Batch>()
        .gives::<Warned<Summary>>(),
        Route::new(
            Method::POST,
            "/v1/reload",
            reload,
            "Apply what has changed in the config file",
        )
        .query::<Options>()
        .gives::<Warned<Summary>>(),
        Route::new(
            Method::GET,
            "/v1/bridge",
            list_stations,
            "List a page of the bridge's table",
        )
        .query::<StationQuery>()
        .gives::<StationPage>(),
    ];
    routes.extend(super::watching::routes());
    routes
}

pub(super) fn router(control: Control) -> Router {
    let add = |router: Router<Control>, route: Route| router.route(route.path, route.handler);
    (routes().into_iter().fold(Router::new(), add))
        .fallback(async |uri: Uri| {
            let path = shiftplane_text::quoted(uri.path());
            Refusal::new(
                Code::NotFound,
                format!("there is no route {path}; see /openapi.json"),
            )
        })
        .method_not_allowed_fallback(async |method: Method| {
            Refusal::new(
                Code::MethodNotAllowed,
                format!("this route does not take {method}"),
            )
        })
        .layer(axum::middleware::from_fn(guard))
        .with_state(control)
}

/// Makes a change in the caller's name, with the options of the request.
struct Changer {
    control: Control,
    options: Options,
    who: Who,
}

impl FromRequestParts<Control> for Changer {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, control: &Control) -> Result<Self, Refusal> {
        let Asked(options) = Asked::from_request_parts(parts, control).await?;
        let who = parts.extensions.remove().expect("the guard has run");
        Ok(Self {
            control: control.clone(),
            options,
            who,
        })
    }
}

impl Changer {
    async fn make(&self, change: Change) -> Result<Applied, Refusal> {
        self.control.change(change, self.options, &self.who.0).await
    }
}

fn summary_of(applied: Applied) -> Json<Warned<Summary>> {
    let (answer, warnings) = (applied.summary, applied.warnings);
    Json(Warned { answer, warnings })
}

fn flow_of(applied: Applied) -> Json<Warned<Option<FlowView>>> {
    let (answer, warnings) = (applied.flow, applied.warnings);
    Json(Warned { answer, warnings })
}

/// The workers forward.
#[derive(Serialize, JsonSchema)]
struct Health {
    status: &'static str,
    /// Has `overloaded` if a worker could not keep up in the last 10 s. Left out when empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<Warning>,
}

async fn health(State(control): State<Control>) -> Answer<Health> {
    let (status, warnings) = ("ok", control.warnings());
    control.health().map(|()| Json(Health { status, warnings }))
}

async fn describe() -> Json<serde_json::Value> {
    Json(openapi())
}

async fn status(State(control): State<Control>) -> Answer<Status> {
    control.status().await.map(Json)
}

async fn list_ports(State(control): State<Control>) -> Answer<PortList> {
    control.ports().await.map(|ports| Json(PortList { ports }))
}

async fn show_port(State(control): State<Control>, Named(name): Named) -> Answer<PortView> {
    control.port(&name).await.map(Json)
}

async fn change_port(
    changer: Changer,
    Named(name): Named,
    body: Body,
) -> Answer<Warned<Option<PortView>>> {
    let change = Change::Port(name, extract::json(body).await?);
    let Applied {
        port: answer,
        warnings,
        ..
    } = changer.make(change).await?;
    Ok(Json(Warned { answer, warnings }))
}

async fn list_flows(
    State(control): State<Control>,
    Asked(query): Asked<FlowQuery>,
) -> Answer<FlowPage> {
    control.flows(query).await.map(Json)
}

async fn show_flow(State(control): State<Control>, Named(name): Named) -> Answer<FlowView> {
    control.flow(&name).await.map(Json)
}

async fn put_flow(
    changer: Changer,
    Named(name): Named,
    body: Body,
) -> Result<(StatusCode, Json<Warned<Option<FlowView>>>), Refusal> {
    let mut spec: FlowSpec = extract::json(body).await?;
    if !spec.name.is_empty() && spec.name != name {
        return Err(Refusal::invalid(
            "name",
            "in the body differs from the one in the path",
        ));
    }
    spec.name = name;
    let applied = changer.make(Change::Put(Box::new(spec))).await?;
    let is_new = applied.summary.added > 0 && !changer.options.dry_run;
    Ok((
        if is_new {
            StatusCode::CREATED
        } else {
            StatusCode::OK
        },
        flow_of(applied),
    ))
}

async fn delete_flow(changer: Changer, Named(name): Named) -> Answer<Warned<Summary>> {
    Ok(summary_of(changer.make(Change::Delete(name)).await?))
}

async fn confirm_flow(changer: Changer, Named(name): Named) -> Answer<Warned<Option<FlowView>>> {
    Ok(flow_of(changer.make(Change::Confirm(name)).await?))
}

async fn batch(changer: Changer, body: Body) -> Answer<Warned<Summary>> {
    /// Bounds the memory that large batches take between them.
    static LARGE: Semaphore = Semaphore::const_new(2);
    let is_small = body
        .size_hint()
        .upper()
        .is_some_and(|most| most <= MAX_BODY_BYTES as u64);
    let (batch, _turn) = if is_small {
        (extract::json(body).await?, None)
    } else {
        let turn = tokio::time::timeout(Duration::from_secs(30), LARGE.acquire()).await;
        let busy = |_| Refusal::new(Code::Unavailable, "two large batches are under way");
        let turn = turn.map_err(busy)?;
        let json = extract::read(body, MAX_BATCH_BYTES).await?;
        let parsed = tokio::task::spawn_blocking(move || extract::parse(&json)).await;
        (
            parsed.map_err(|error| Refusal::new(Code::Unavailable, error))??,
            Some(turn),
        )
    };
    Ok(summary_of(changer.make(Change::Batch(batch)).await?))
}

async fn reload(changer: Changer) -> Answer<Warned<Summary>> {
    Ok(summary_of(changer.make(Change::Reload).await?))
}

async fn list_stations(
    State(control): State<Control>,
    Asked(query): Asked<StationQuery>,
) -> Answer<StationPage> {
    control.stations(query).await.map(Json)
}
