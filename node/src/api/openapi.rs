//! The OpenAPI document, which is generated from the handlers and from the types that they take and give.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use actix_web::HttpResponse;
use actix_web::http::header::ContentType;
use sheaf_client::wire::ErrorBody;
use utoipa::openapi::path::{Operation, Parameter};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{self, Content, Object, PathItem, Ref, RefOr, ResponseBuilder, Schema};
use utoipa::{OpenApi, ToSchema};

use super::lobby::PROBES;
use super::{application, comet, epochs, log, slots, state, submit, system};

const TOKEN_SCHEME: &str = "token";

#[derive(OpenApi)]
#[openapi(
    info(title = "Sheaf", version = "1", description = "The HTTP API of a Sheaf node."),
    paths(
        submit::one,
        submit::batch,
        log::find,
        log::page,
        log::stream,
        slots::slot,
        slots::newest,
        application::kv,
        epochs::transaction_proof,
        epochs::latest_checkpoint,
        epochs::epoch_proof,
        epochs::epoch,
        system::validators,
        system::charter,
        system::submit,
        state::evidence,
        state::genesis,
        state::status,
        state::alive,
        state::ready,
        state::metrics,
        state::index,
        serve,
    ),
    components(schemas(ErrorBody, comet::Envelope))
)]
struct Handlers;

/// Any bytes.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "It only stands for a body in the document.")]
pub(super) struct RawBytes(Vec<u8>);

/// One server-sent event of `/v1/stream`.
#[derive(ToSchema)]
#[expect(dead_code, reason = "It only stands for a body in the document.")]
pub(super) struct LogEvent {
    /// The entry's index, which a client that reconnects sends as `Last-Event-ID`.
    id: String,
    /// A `LogEntry`, in JSON.
    #[schema(content_media_type = "application/json")]
    data: String,
}

pub(super) static DOCUMENT: LazyLock<openapi::OpenApi> = LazyLock::new(|| {
    let mut document = Handlers::openapi();
    comet::openapi::describe(&mut document.paths);
    for (path, item) in &mut document.paths.paths {
        let PathItem { get, post, .. } = item;
        [get, post].into_iter().flatten().for_each(|operation| add_common_parts(path, operation));
    }
    let components = document.components.get_or_insert_default();
    components.add_security_scheme(TOKEN_SCHEME, SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    merge_flattened(&mut components.schemas);
    name_variants(&mut components.schemas);
    document
});

/// Any route may fail in the one form. The token is optional, as only some nodes ask for it.
fn add_common_parts(path: &str, operation: &mut Operation) {
    let failure = ResponseBuilder::new()
        .description("A refusal or a failure. After a 429 or a 503 the request may be sent again.")
        .content("application/json", Content::new(Some(Ref::from_schema_name(ErrorBody::name()))));
    operation.responses.responses.insert("default".into(), failure.into());
    operation.parameters.iter_mut().flatten().for_each(bound_unsigned);
    if !PROBES.contains(&path) {
        operation.security =
            Some(vec![SecurityRequirement::new(TOKEN_SCHEME, [""; 0]), SecurityRequirement::default()]);
    }
}

/// utoipa gives a `u64` its minimum and no maximum, and a larger number is refused.
fn bound_unsigned(parameter: &mut RefOr<Parameter>) {
    if let RefOr::T(Parameter { schema: Some(RefOr::T(Schema::Object(number))), .. }) = parameter
        && number.minimum.is_some()
    {
        number.maximum.get_or_insert(u64::MAX.into());
    }
}

/// utoipa describes `#[serde(flatten)]` with `allOf`, which nothing satisfies if one part refuses unknown fields.
/// So each such schema becomes the one object that it is in JSON.
fn merge_flattened(schemas: &mut BTreeMap<String, RefOr<Schema>>) {
    let named = schemas.clone();
    for schema in schemas.values_mut() {
        let RefOr::T(Schema::AllOf(parts)) = schema else { continue };
        let mut whole = Object::builder().description(parts.description.clone()).build();
        for part in &parts.items {
            let part = match part {
                RefOr::Ref(link) => link.ref_location.rsplit('/').next().and_then(|name| named.get(name)),
                inline => Some(inline),
            };
            if let Some(RefOr::T(Schema::Object(part))) = part {
                whole.properties.extend(part.properties.clone());
                whole.required.extend(part.required.clone());
            }
        }
        *schema = whole.into();
    }
}

/// Gives the fields of each enum's variants a schema with a name, as generators of clients stumble over nameless ones.
fn name_variants(schemas: &mut BTreeMap<String, RefOr<Schema>>) {
    let mut named = Vec::new();
    for (name, schema) in schemas.iter_mut() {
        let RefOr::T(Schema::OneOf(variants)) = schema else { continue };
        for variant in &mut variants.items {
            let RefOr::T(Schema::Object(variant)) = variant else { continue };
            for (tag, fields) in &mut variant.properties {
                if matches!(fields, RefOr::T(Schema::Object(fields)) if !fields.properties.is_empty()) {
                    let own_name = format!("{name}_{tag}");
                    let link = Ref::from_schema_name(&own_name).into();
                    named.push((own_name, std::mem::replace(fields, link)));
                }
            }
        }
    }
    schemas.extend(named);
}

/// Read this document
#[utoipa::path(get, path = "/openapi.json", operation_id = "openapi", tag = "node",
    responses((status = 200, description = "The document.", body = Object)))]
pub(super) async fn serve() -> HttpResponse {
    // utoipa writes `u-int64` for the registry's `uint64`, and a generator may take an unknown format for 32 bits.
    static TEXT: LazyLock<String> = LazyLock::new(|| {
        DOCUMENT.to_json().unwrap_or_default().replace(r#""format":"u-int"#, r#""format":"uint"#)
    });
    HttpResponse::Ok().content_type(ContentType::json()).body(TEXT.as_str())
}
