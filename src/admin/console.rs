//! The console's files, embedded. They hold no data, so they are served without the token.

use actix_web::{HttpResponse, web};

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const SVG: &str = "image/svg+xml";

/// Path, content type and text.
const FILES: &[(&str, &str, &str)] = &[
    ("/", HTML, include_str!("console/index.html")),
    ("/console/icon.svg", SVG, include_str!("console/icon.svg")),
    (
        "/console/layout.css",
        CSS,
        include_str!("console/layout.css"),
    ),
    ("/console/theme.css", CSS, include_str!("console/theme.css")),
    (
        "/console/actions.js",
        SCRIPT,
        include_str!("console/actions.js"),
    ),
    ("/console/api.js", SCRIPT, include_str!("console/api.js")),
    ("/console/body.js", SCRIPT, include_str!("console/body.js")),
    (
        "/console/chart.js",
        SCRIPT,
        include_str!("console/chart.js"),
    ),
    (
        "/console/dead-letters.js",
        SCRIPT,
        include_str!("console/dead-letters.js"),
    ),
    (
        "/console/destinations.js",
        SCRIPT,
        include_str!("console/destinations.js"),
    ),
    (
        "/console/detail.js",
        SCRIPT,
        include_str!("console/detail.js"),
    ),
    ("/console/dom.js", SCRIPT, include_str!("console/dom.js")),
    (
        "/console/events.js",
        SCRIPT,
        include_str!("console/events.js"),
    ),
    (
        "/console/format.js",
        SCRIPT,
        include_str!("console/format.js"),
    ),
    (
        "/console/health.js",
        SCRIPT,
        include_str!("console/health.js"),
    ),
    ("/console/main.js", SCRIPT, include_str!("console/main.js")),
    ("/console/poll.js", SCRIPT, include_str!("console/poll.js")),
    (
        "/console/refusals.js",
        SCRIPT,
        include_str!("console/refusals.js"),
    ),
    (
        "/console/route.js",
        SCRIPT,
        include_str!("console/route.js"),
    ),
    (
        "/console/sources.js",
        SCRIPT,
        include_str!("console/sources.js"),
    ),
    (
        "/console/token.js",
        SCRIPT,
        include_str!("console/token.js"),
    ),
    (
        "/console/widgets.js",
        SCRIPT,
        include_str!("console/widgets.js"),
    ),
];

pub fn is_file(path: &str) -> bool {
    FILES.iter().any(|(own, ..)| *own == path)
}

pub fn files(config: &mut web::ServiceConfig) {
    for &(path, content_type, text) in FILES {
        config.route(
            path,
            web::get().to(move || async move {
                HttpResponse::Ok().content_type(content_type).body(text)
            }),
        );
    }
}
