//! The JSON-RPC's part of the OpenAPI document. It is made from the table of methods, as one handler serves them all.

use utoipa::openapi::path::{HttpMethod, OperationBuilder, ParameterBuilder, ParameterIn};
use utoipa::openapi::request_body::RequestBodyBuilder;
use utoipa::openapi::schema::OneOfBuilder;
use utoipa::openapi::{
    ArrayBuilder, Content, Object, Paths, Ref, RefOr, Required, Response, ResponseBuilder, Schema,
};
use utoipa::{PartialSchema, ToSchema};

use super::{Envelope, METHODS};

const TAG: &str = "cometbft";

pub(in crate::api) fn describe(paths: &mut Paths) {
    for (method, arguments) in METHODS {
        for (verb, suffix) in [(HttpMethod::Get, ""), (HttpMethod::Post, "_by_post")] {
            let parameter = |name: &&str| {
                let parameter = ParameterBuilder::new().name(*name).parameter_in(ParameterIn::Query);
                parameter.required(Required::False).schema(Some(String::schema())).description(spelling(name))
            };
            let call = operation(&format!("{method}{suffix}"), &format!("Call CometBFT's `{method}`"))
                .parameters(Some(arguments.iter().map(|name| parameter(name).build())))
                .response("200", answer("The call's result.", envelope()))
                .response(
                    "500",
                    answer("The call was refused. CometBFT uses this status for any cause.", envelope()),
                );
            paths.add_path_operation(format!("/{method}"), vec![verb], call);
        }
    }
    let calls = RequestBodyBuilder::new()
        .required(Some(Required::True))
        .content("application/json", Content::new(Some(one_or_several(Object::new().into()))));
    let by_post = operation("call", "Make one JSON-RPC call, or a list of up to 10")
        .request_body(Some(calls.build()))
        .response("200", answer("Each call's result or error.", one_or_several(envelope())));
    paths.add_path_operation("/", vec![HttpMethod::Post], by_post);
    let websocket = operation("websocket", "Make calls and subscribe to events over a WebSocket")
        .response("101", Response::new("The connection is now a WebSocket."));
    paths.add_path_operation("/websocket", vec![HttpMethod::Get], websocket);
}

fn operation(id: &str, summary: &str) -> OperationBuilder {
    OperationBuilder::new().operation_id(Some(format!("comet_{id}"))).summary(Some(summary)).tag(TAG)
}

fn spelling(argument: &str) -> Option<&'static str> {
    match argument {
        "tx" | "data" | "hash" => Some("Bytes, as `0x` and hex digits, or as text in double quotes."),
        "query" => Some("Conditions on events, in double quotes."),
        _ => None,
    }
}

fn envelope() -> RefOr<Schema> {
    Ref::from_schema_name(Envelope::name()).into()
}

fn one_or_several(item: RefOr<Schema>) -> RefOr<Schema> {
    OneOfBuilder::new().item(item.clone()).item(ArrayBuilder::new().items(item)).into()
}

fn answer(description: &str, schema: RefOr<Schema>) -> Response {
    ResponseBuilder::new()
        .description(description)
        .content("application/json", Content::new(Some(schema)))
        .build()
}
