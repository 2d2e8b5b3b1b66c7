//! The console's files, embedded. They hold no data, so they are served without the token.

use actix_web::{HttpResponse, web};

const HTML: &str = "text/html; charset=utf-8";

/// Path, content type and text.
const FILES: &[(&str, &str, &str)] = &[("/", HTML, include_str!("console/index.html"))];

pub fn is_file(path: &str) -> bool {
    FILES.iter().any(|(own, ..)| *own == path)
}

pub fn files(config: &mut web::ServiceConfig) {
    for &(path, content_type, text) in FILES {
        config.route(
            path,
            web::get().to(move || async move { HttpResponse::Ok().content_type(content_type).body(text) }),
        );
    }
}
