//! Getting a consumer past messages that cannot be delivered to us.
//!
//! A message with a malformed subject or header ends the connection each time that it is handed
//! out. So after a pull was cut off, what the consumer has handed out is searched for such
//! messages, and each becomes a dead letter, in which that is mended, and which can be retried.

use async_nats::HeaderMap;
use bytes::Bytes;

use super::Shared;
use super::dead_letters::DeadLetterError;
use super::destination::LiveDestination;
use super::subjects::selects;
use crate::nats::Stream;
use crate::nats::cursor::{Content, Cursor, MAX_FETCH, at_sequence};

const WHY: &str = "another program stored this message with a malformed subject or header";

/// Searches above the sequence `cleared`, and raises it as it goes.
pub(super) async fn clear(
    shared: &Shared,
    destination: &LiveDestination,
    cleared: &mut u64,
) -> Result<(), DeadLetterError> {
    let Some(info) = destination.consumer.info().await? else {
        return Ok(());
    };
    let first = info
        .ack_floor
        .stream_sequence
        .max(*cleared)
        .saturating_add(1);
    let last = info.delivered.stream_sequence;
    if first > last || info.num_ack_pending == 0 {
        return Ok(());
    }

    let stream = Stream::events(&shared.link);
    let filter = &info.config.filter_subject;
    let mut cursor = Cursor::open(&stream, filter, at_sequence(first), Content::Headers).await?;
    while cursor.next <= last {
        let messages = cursor.fetch(MAX_FETCH).await?;
        if messages.is_empty() {
            break;
        }
        // One that is unreadable was read singly, and so has its body.
        for message in messages
            .iter()
            .filter(|one| one.sequence <= last && stream.is_unreadable(one.sequence))
        {
            let subjects = &destination.current().settings.subjects;
            if selects(
                subjects,
                &message.subject,
                &shared.link.config.subject_prefix,
            ) {
                shared
                    .dead_letters
                    .add(&destination.name, message, 0, WHY)
                    .await?;
                shared.sender.count(destination, "dead");
            }
            let ack = destination.consumer.ack_subject(message.sequence);
            shared
                .link
                .request(&ack, HeaderMap::new(), Bytes::new())
                .await?;
        }
        *cleared = last.min(cursor.next - 1);
    }
    Ok(())
}
