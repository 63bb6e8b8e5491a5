//! The routes through which a switch is watched.

use axum::extract::State;
use axum::http::{Method, header};
use axum::response::{Html, IntoResponse};
use axum::{Extension, Json};

use super::extract::Asked;
use super::openapi::Route;
use crate::explain::{ExplainQuery, Explanation};
use crate::watch::metrics::{MetricsQuery, scrape};
use crate::watch::{self, Live, Top, TopQuery};
use crate::{Code, Control, Refusal};

pub(super) fn routes() -> [Route; 4] {
    let mut top = Route::new(Method::GET, "/v1/top", top, "Rank flows by recent traffic");
    top.handler = top.handler.layer(Extension(Live::default()));
    [
        Route::new(Method::GET, "/", dashboard, "The dashboard"),
        Route::new(Method::GET, "/metrics", metrics, "Prometheus metrics").query::<MetricsQuery>(),
        top.query::<TopQuery>().gives::<Top>(),
        Route::new(Method::GET, "/v1/explain", explain, "Find a packet's flow")
            .query::<ExplainQuery>()
            .gives::<Explanation>(),
    ]
}

async fn dashboard() -> Result<impl IntoResponse, Refusal> {
    let (page, policy) = watch::dashboard::page().map_err(unavailable)?;
    Ok(([(header::CONTENT_SECURITY_POLICY, policy)], Html(page)))
}

async fn metrics(
    State(control): State<Control>,
    Asked(query): Asked<MetricsQuery>,
) -> Result<impl IntoResponse, Refusal> {
    /// Bounds the memory and threads that scrapes take between them.
    static TURNS: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(2);
    let turn = TURNS.acquire().await;
    let text = tokio::task::spawn_blocking(move || (scrape(&control, &query), turn).0);
    let text = text.await.map_err(unavailable)??;
    let kind = "text/plain; version=0.0.4; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, kind)], text))
}

async fn top(
    State(control): State<Control>,
    Extension(live): Extension<Live>,
    Asked(query): Asked<TopQuery>,
) -> Result<Json<Top>, Refusal> {
    live.top(control, query).await.map(Json)
}

async fn explain(
    State(control): State<Control>,
    Asked(query): Asked<ExplainQuery>,
) -> Result<Json<Explanation>, Refusal> {
    control.explain(query).await.map(Json)
}

fn unavailable(cause: impl std::fmt::Display) -> Refusal {
    Refusal::new(Code::Unavailable, cause)
}
