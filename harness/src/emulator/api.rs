//! The HTTP side: Lambda's Invoke API (2015-03-31) and Runtime API (2018-06-01).

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use cachefit_platform::invoke::MAX_PAYLOAD_BYTES;
use serde_json::json;

use super::answer::Answer;
use super::service::Service;

type Shared = State<Arc<Service>>;

pub(super) async fn serve(
    listener: tokio::net::TcpListener,
    secret: String,
    service: Arc<Service>,
) -> std::io::Result<()> {
    let routes = Router::new()
        .route("/2015-03-31/functions/{name}/invocations", post(invoke))
        .route("/instances/{id}/2018-06-01/runtime/invocation/next", get(next))
        .route("/instances/{id}/2018-06-01/runtime/invocation/{request}/{outcome}", post(finish))
        // Bodies over Lambda's limit must get here to be refused as Lambda refuses them.
        .layer(DefaultBodyLimit::max(16 * MAX_PAYLOAD_BYTES));
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    axum::serve(listener, Router::new().nest(&secret, routes).with_state(service)).await
}

async fn invoke(
    State(service): Shared,
    Path(name): Path<String>,
    headers: HeaderMap,
    payload: Bytes,
) -> Response {
    if headers.get("x-amz-invocation-type").is_some_and(|kind| kind != "RequestResponse") {
        return refusal(
            400,
            "InvalidParameterValueException",
            "This emulator has only synchronous invocations.",
        );
    }
    service.note_http_invoke(&name);
    // As on Lambda, the function runs on even if its caller hangs up.
    match tokio::spawn(async move { service.invoke(&name, payload).await }).await {
        Ok(Answer::Returned(body)) => body.into_response(),
        Ok(Answer::Failed(body)) => ([("x-amz-function-error", "Unhandled")], body).into_response(),
        Ok(Answer::Refused { status, error_type, message }) => {
            refusal(status, error_type, &message)
        }
        Err(error) => refusal(500, "ServiceException", &error.to_string()),
    }
}

fn refusal(status: u16, error_type: &'static str, message: &str) -> Response {
    let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    (
        status,
        [("x-amzn-errortype", error_type)],
        json!({ "Type": "User", "message": message }).to_string(),
    )
        .into_response()
}

async fn next(State(service): Shared, Path(id): Path<u64>) -> Response {
    let Some(mailbox) = service.mailbox(id) else { return StatusCode::FORBIDDEN.into_response() };
    let Some(invocation) = mailbox.invocations.lock().await.recv().await else {
        return StatusCode::FORBIDDEN.into_response();
    };
    let headers = [
        ("lambda-runtime-aws-request-id", invocation.request_id),
        ("lambda-runtime-deadline-ms", invocation.deadline_ms.to_string()),
        (
            "lambda-runtime-invoked-function-arn",
            format!("arn:aws:lambda:us-east-1:000000000000:function:{}", mailbox.function),
        ),
        ("content-type", "application/json".to_owned()),
    ];
    (headers, invocation.payload).into_response()
}

async fn finish(
    State(service): Shared,
    Path((id, _, outcome)): Path<(u64, String, String)>,
    body: Bytes,
) -> StatusCode {
    let (answer, status) = match &*outcome {
        _ if body.len() > MAX_PAYLOAD_BYTES => {
            let message = format!(
                "Response payload size exceeded maximum allowed payload size ({MAX_PAYLOAD_BYTES} bytes)."
            );
            (
                Answer::failed("Function.ResponseSizeTooLarge", &message),
                StatusCode::PAYLOAD_TOO_LARGE,
            )
        }
        "response" => (Answer::Returned(body), StatusCode::ACCEPTED),
        "error" => (Answer::Failed(body), StatusCode::ACCEPTED),
        _ => return StatusCode::NOT_FOUND,
    };
    service
        .mailbox(id)
        .and_then(|mailbox| mailbox.answers.send(answer).ok())
        .map_or(StatusCode::FORBIDDEN, |()| status)
}
