//! Finding out whether history works before somebody needs it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use crate::nats::cursor::{Content, Cursor, at_sequence};
use crate::nats::{Link, NatsError, NatsResult, Session, Stream, backoff, report};
use crate::telemetry::Telemetry;

const POLL: Duration = Duration::from_millis(250);

/// Tries a read on each new connection, and again for as long as history fails.
pub async fn watch(link: Link, telemetry: Arc<Telemetry>) {
    let condition = &telemetry.components.history;
    let mut tried_on = Weak::<Session>::new();
    let mut failures = 0;
    loop {
        let session = link
            .session()
            .map_or(Weak::new(), |one| Arc::downgrade(&one));
        if failures > 0 || condition.trouble().is_some() || !session.ptr_eq(&tried_on) {
            tried_on = session;
            failures = report(condition, &read_past_the_end(&Stream::events(&link)).await);
        }
        tokio::time::sleep(POLL.max(backoff(failures))).await;
    }
}

/// This takes the same permissions, and the same room for a consumer, as any page.
async fn read_past_the_end(stream: &Stream) -> NatsResult<()> {
    let info = stream.info().await?.ok_or(NatsError::NoStreamYet)?;
    let end = at_sequence(info.state.last_sequence.saturating_add(1));
    let mut cursor =
        Cursor::open(stream, &stream.link().all_subjects(), end, Content::Headers).await?;
    cursor.fetch(1).await?;
    cursor.close().await;
    Ok(())
}
