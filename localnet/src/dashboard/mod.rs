//! The dashboard's server: one page, what it shows, and what it can do.

mod actions;
mod guard;
mod receipts;
mod sides;
mod view;

use std::path::Path;
use std::time::Duration;

use actix_web::http::header;
use actix_web::middleware::{DefaultHeaders, from_fn};
use actix_web::web::{self, Data};
use actix_web::{App, HttpResponse, HttpServer, Resource, error};
use anyhow::{Context, Result};

use self::receipts::Receipts;
use crate::cluster::{Cluster, Manifest};

const POLICY: &str =
    "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const ORPHAN_CHECK: Duration = Duration::from_secs(1);

const ASSETS: [(&str, &str, &str); 14] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css", include_str!("page/style.css")),
    ("/dom.js", "text/javascript", include_str!("page/dom.js")),
    ("/fate.js", "text/javascript", include_str!("page/fate.js")),
    ("/faults.js", "text/javascript", include_str!("page/faults.js")),
    ("/health.js", "text/javascript", include_str!("page/health.js")),
    ("/lanes.js", "text/javascript", include_str!("page/lanes.js")),
    ("/main.js", "text/javascript", include_str!("page/main.js")),
    ("/nodes.js", "text/javascript", include_str!("page/nodes.js")),
    ("/problem.js", "text/javascript", include_str!("page/problem.js")),
    ("/rates.js", "text/javascript", include_str!("page/rates.js")),
    ("/send.js", "text/javascript", include_str!("page/send.js")),
    ("/slot.js", "text/javascript", include_str!("page/slot.js")),
    ("/summary.js", "text/javascript", include_str!("page/summary.js")),
];

type Answer = actix_web::Result<HttpResponse>;

pub fn serve(dir: &Path) -> Result<()> {
    let cluster = Data::new(Cluster::open(dir)?);
    let address =
        cluster.manifest()?.dashboard_address().context("cluster.json has no dashboard on loopback")?;
    let receipts = Data::new(Receipts::default());
    let app = move || {
        let headers = DefaultHeaders::new()
            .add((header::CONTENT_SECURITY_POLICY, POLICY))
            .add((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
            .add((header::CACHE_CONTROL, "no-store"));
        App::new()
            .app_data(cluster.clone())
            .app_data(receipts.clone())
            .wrap(from_fn(guard::own_page_only))
            .wrap(headers)
            .service(Vec::from(ASSETS.map(asset)))
            .route("/state", web::get().to(view::state))
            .route("/tx/{hash}", web::get().to(view::transaction))
            .route("/tx/{node}", web::post().to(actions::send))
            .route("/load", web::post().to(actions::load))
            .route("/heal", web::post().to(actions::heal))
            .route("/nodes/{node}/{action}", web::post().to(actions::on_node))
    };
    actix_web::rt::System::new().block_on(async {
        let server = HttpServer::new(app).workers(1).disable_signals().bind(address);
        let orphaned = async {
            while Cluster::exists(dir) {
                tokio::time::sleep(ORPHAN_CHECK).await;
            }
        };
        tokio::select! {
            ended = server.with_context(|| format!("cannot listen on {address}"))?.run() => Ok(ended?),
            () = orphaned => Ok(()),
        }
    })
}

fn asset((path, kind, text): (&'static str, &'static str, &'static str)) -> Resource {
    web::resource(path).get(move || async move { HttpResponse::Ok().content_type(kind).body(text) })
}

/// Off the server's thread, as another command may hold the lock.
async fn manifest(cluster: &Data<Cluster>) -> actix_web::Result<Manifest> {
    let cluster = cluster.clone();
    web::block(move || cluster.manifest()).await?.map_err(failed)
}

fn failed(cause: impl Into<anyhow::Error>) -> actix_web::Error {
    error::ErrorConflict(format!("{:#}", cause.into()))
}
