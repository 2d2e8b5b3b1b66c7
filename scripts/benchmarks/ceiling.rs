//! The benchmark's ceiling: actix-web reads the body and replies 200. Usage: `ceiling ADDRESS`.

use actix_web::{App, HttpResponse, HttpServer, web};

const MAX_BODY: usize = 25 << 20;

async fn read(body: web::Payload) -> HttpResponse {
    match body.to_bytes_limited(MAX_BODY).await {
        Ok(Ok(_)) => HttpResponse::Ok().finish(),
        _ => HttpResponse::BadRequest().finish(),
    }
}

fn main() -> std::io::Result<()> {
    let address = std::env::args()
        .nth(1)
        .unwrap_or_else(|| "127.0.0.1:8080".into());
    let server = HttpServer::new(|| App::new().default_service(web::to(read))).bind(address)?;
    actix_web::rt::System::new().block_on(server.run())
}
