//! The OpenAPI description, generated from the table of routes and the types they take and give.

use axum::handler::Handler;
use axum::http::Method;
use axum::routing::{MethodFilter, MethodRouter, on};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use super::ErrorBody;
use super::guard::OPEN_PATHS;
use crate::Control;
use crate::spec::Name;

type Describe = fn(&mut SchemaGenerator) -> Schema;

/// One method on one path.
pub(super) struct Route {
    pub path: &'static str,
    pub handler: MethodRouter<Control>,
    method: Method,
    /// The handler's name.
    id: &'static str,
    summary: &'static str,
    query: Option<Describe>,
    body: Option<Describe>,
    /// `None` for an answer that is not JSON.
    answer: Option<Describe>,
}

impl Route {
    pub fn new<H: Handler<T, Control>, T: 'static>(
        method: Method,
        path: &'static str,
        handler: H,
        summary: &'static str,
    ) -> Self {
        let filter = MethodFilter::try_from(method.clone()).expect("a standard method");
        Self {
            path,
            handler: on(filter, handler),
            method,
            id: std::any::type_name::<H>()
                .rsplit("::")
                .next()
                .unwrap_or(path),
            summary,
            query: None,
            body: None,
            answer: None,
        }
    }

    pub fn query<T: JsonSchema>(self) -> Self {
        Self {
            query: Some(T::json_schema),
            ..self
        }
    }

    pub fn body<T: JsonSchema>(self) -> Self {
        Self {
            body: Some(T::json_schema),
            ..self
        }
    }

    pub fn gives<T: JsonSchema>(self) -> Self {
        Self {
            answer: Some(SchemaGenerator::subschema_for::<T>),
            ..self
        }
    }

    fn operation(&self, types: &mut SchemaGenerator) -> Value {
        let as_json = |schema: Schema| json!({"application/json": {"schema": schema}});
        let mut operation = json!({
            "operationId": self.id,
            "summary": self.summary,
            "parameters": self.parameters(types),
        });
        if OPEN_PATHS.contains(&self.path) {
            operation["security"] = json!([]);
        }
        if let Some(describe) = self.body {
            let mut body = describe(types);
            if let Some(Value::Array(required)) = body.get_mut("required") {
                required.retain(|key| key != "name");
            }
            operation["requestBody"] = json!({"required": true, "content": as_json(body)});
        }
        let mut done = json!({"description": "Done"});
        if let Some(describe) = self.answer {
            done["content"] = as_json(describe(types));
        }
        let refusal = as_json(types.subschema_for::<ErrorBody>());
        let responses = &mut operation["responses"];
        if self.method == Method::PUT {
            responses["201"] = done.clone();
        }
        responses["200"] = done;
        responses["4XX"] =
            json!({"description": "Refused. Nothing has changed", "content": refusal});
        responses["503"] = json!({"description": "A worker is stuck", "content": refusal});
        if !self.method.is_safe() {
            responses["507"] =
                json!({"description": "The store cannot be written", "content": refusal});
        }
        operation
    }

    fn parameters(&self, types: &mut SchemaGenerator) -> Vec<Value> {
        let mut parameters = Vec::new();
        if self.path.contains("{name}") {
            let name = types.subschema_for::<Name>();
            parameters
                .push(json!({"name": "name", "in": "path", "required": true, "schema": name}));
        }
        let query = self.query.map(|describe| describe(types));
        let keys = query
            .as_ref()
            .and_then(|query| query.get("properties")?.as_object());
        for (key, schema) in keys.into_iter().flatten() {
            let (about, schema) = (&schema["description"], without_null(schema));
            parameters
                .push(json!({"name": key, "in": "query", "description": about, "schema": schema}));
        }
        parameters
    }
}

/// A query leaves a key out; it has no null.
fn without_null(optional: &Value) -> Value {
    let mut schema = optional["anyOf"].get(0).unwrap_or(optional).clone();
    if let Some(only) = schema["type"].get(0).cloned() {
        schema["type"] = only;
    }
    schema
}

/// The RPC's description, as `GET /openapi.json` gives it.
pub fn openapi() -> Value {
    let mut settings = SchemaSettings::draft2020_12();
    settings.definitions_path = "/components/schemas".into();
    let mut types = settings.into_generator();
    let mut paths = json!({});
    for route in super::routes::routes() {
        paths[route.path][route.method.as_str().to_lowercase()] = route.operation(&mut types);
    }
    json!({
        "openapi": "3.1.0",
        "info": {"title": "Shiftplane", "version": env!("CARGO_PKG_VERSION")},
        "paths": paths,
        "security": [{"token": []}],
        "components": {
            "schemas": types.take_definitions(true),
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": "Only over TCP"},
            },
        },
    })
}
