//! The console's files, embedded. They hold no data, so they are served without the token.

use actix_web::{HttpResponse, web};

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const SVG: &str = "image/svg+xml";

struct File {
    path: &'static str,
    content_type: &'static str,
    text: &'static str,
}

/// A file in `console/`, served under `/console/`.
macro_rules! asset {
    ($name:literal, $content_type:expr) => {
        File {
            path: concat!("/console/", $name),
            content_type: $content_type,
            text: include_str!(concat!("console/", $name)),
        }
    };
}

const FILES: &[File] = &[
    File {
        path: "/",
        content_type: HTML,
        text: include_str!("console/index.html"),
    },
    asset!("icon.svg", SVG),
    asset!("form.css", CSS),
    asset!("layout.css", CSS),
    asset!("theme.css", CSS),
    asset!("actions.js", SCRIPT),
    asset!("api.js", SCRIPT),
    asset!("body.js", SCRIPT),
    asset!("chart.js", SCRIPT),
    asset!("consumers.js", SCRIPT),
    asset!("dead-letters.js", SCRIPT),
    asset!("destinations.js", SCRIPT),
    asset!("detail.js", SCRIPT),
    asset!("dom.js", SCRIPT),
    asset!("drawer.js", SCRIPT),
    asset!("events.js", SCRIPT),
    asset!("form.js", SCRIPT),
    asset!("format.js", SCRIPT),
    asset!("health.js", SCRIPT),
    asset!("kept.js", SCRIPT),
    asset!("main.js", SCRIPT),
    asset!("message.js", SCRIPT),
    asset!("poll.js", SCRIPT),
    asset!("provider-fields.js", SCRIPT),
    asset!("provider-picker.js", SCRIPT),
    asset!("refusals.js", SCRIPT),
    asset!("route.js", SCRIPT),
    asset!("sending.js", SCRIPT),
    asset!("source-api.js", SCRIPT),
    asset!("source-list.js", SCRIPT),
    asset!("source-names.js", SCRIPT),
    asset!("source-pages.js", SCRIPT),
    asset!("source-table.js", SCRIPT),
    asset!("sources.js", SCRIPT),
    asset!("token.js", SCRIPT),
    asset!("way.js", SCRIPT),
    asset!("widgets.js", SCRIPT),
];

pub fn is_file(path: &str) -> bool {
    FILES.iter().any(|file| file.path == path)
}

pub fn files(config: &mut web::ServiceConfig) {
    for file in FILES {
        let serve = move || async move {
            HttpResponse::Ok()
                .content_type(file.content_type)
                .body(file.text)
        };
        config.route(file.path, web::to(serve).guard(super::get_or_head()));
    }
}
