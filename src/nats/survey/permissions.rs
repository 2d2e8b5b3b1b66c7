//! Which subjects each feature publishes to, and whether this user may.
//!
//! A permission is tried without any effect: the publish names a reply subject that is reserved for
//! servers. The server looks at the permission first, then at the reply subject, and drops the
//! message either way. Its error says which of the two it was.

use bytes::Bytes;

use super::{Finding, Needs, Severity};
use crate::nats::denial::{Denial, Operation, pattern};
use crate::nats::{Broadcast, Link, NatsError, NatsResult, Side, Stream, TIMEOUT};

const RESERVED_REPLY: &str = "_R_.hookweir-check";
/// It stands for any consumer, key or event type.
pub const ANY: &str = "hookweir-check";
/// No JetStream request takes this, should a server ever pass the message on.
const NO_REQUEST: Bytes = Bytes::from_static(b"-");

struct Feature {
    name: &'static str,
    severity: Severity,
    subjects: Vec<String>,
}

pub async fn missing(link: &Link, needs: &Needs) -> NatsResult<Vec<Finding>> {
    // A subject that leads nowhere comes first, to see that the server behaves as expected.
    let client = link.session()?.client.clone();
    let inbox = client.new_inbox();
    let _replies = client.subscribe(format!("{inbox}.*")).await;
    let echo = probe(link, &format!("{inbox}.end")).await?;

    let mut findings = Vec::new();
    let occasion = if !link.config.jetstream {
        Some("after each batch of events")
    } else {
        (!needs.responding.is_empty()).then_some("before each request for an answer")
    };
    if let Some((denial, occasion)) = echo.zip(occasion) {
        let subject = pattern(&denial.subject);
        findings.push(Finding::warning(
            format!("this user may not publish to {subject}, so NATS logs a violation {occasion}"),
            format!("allow publishing to {subject}"),
        ));
    }
    for feature in features(link, needs).await? {
        for subject in &feature.subjects {
            let Some(denial) = probe(link, subject).await? else {
                continue;
            };
            let subject = with_wildcard(&pattern(&denial.subject));
            let finding = Finding::new(
                feature.severity,
                format!("{} needs a permission that this user lacks", feature.name),
                format!("allow publishing to {subject}"),
            );
            if !findings.contains(&finding) {
                findings.push(finding);
            }
        }
    }
    Ok(findings)
}

/// Ends the subject in `>` at its first word that stands for any.
fn with_wildcard(subject: &str) -> String {
    let fixed: Vec<_> = subject
        .split('.')
        .take_while(|word| !word.contains(ANY))
        .collect();
    if subject.contains(ANY) {
        format!("{}.>", fixed.join("."))
    } else {
        subject.into()
    }
}

/// A denied subscription ends the connection, so this comes last.
pub async fn for_tail(link: &Link) -> Option<Finding> {
    let client = link.session().ok()?.client.clone();
    let _events = client.subscribe(link.all_subjects()).await;
    // The answer to this shows that the server has dealt with the subscription.
    let _ = probe(link, &client.new_inbox()).await;
    link.session().is_err().then(|| {
        Finding::warning(
            "`hookweir tail` needs a permission that this user lacks",
            format!("allow subscribing to {}", link.all_subjects()),
        )
    })
}

/// `None` if the user may publish to `subject`.
async fn probe(link: &Link, subject: &str) -> NatsResult<Option<Denial>> {
    let session = link.session()?;
    let publish = async {
        let sent =
            session
                .client
                .publish_with_reply(subject.to_owned(), RESERVED_REPLY, NO_REQUEST);
        sent.await.map_err(NatsError::unusable)?;
        std::future::pending().await
    };
    match session.guard(TIMEOUT, |_| true, publish).await {
        Err(NatsError::Denied(denial)) if denial.subject == RESERVED_REPLY => Ok(None),
        Err(NatsError::Denied(denial)) if denial.operation == Operation::Publish => {
            Ok(Some(denial))
        }
        result => result,
    }
}

async fn features(link: &Link, needs: &Needs) -> NatsResult<Vec<Feature>> {
    let prefix = &link.config.subject_prefix;
    let subjects = needs.subjects.iter();
    let mut publishing = Feature {
        name: "publishing",
        severity: Severity::Blocker,
        subjects: subjects.map(|words| format!("{prefix}.{words}")).collect(),
    };
    let ask_prefix = link.config.ask_prefix();
    let responding = needs.responding.iter();
    let answers = Feature {
        name: "`respond`",
        severity: Severity::Blocker,
        subjects: responding
            .map(|source| format!("{ask_prefix}.{source}.{ANY}"))
            .collect(),
    };
    if !link.config.jetstream {
        return Ok(vec![publishing, answers]);
    }
    let api = |request: String| link.api_subject(&request);
    let events = Stream::events(link);
    publishing.subjects.extend(to_use(&events).await);

    let mut bodies = to_use_side(link, Side::Bodies).await;
    bodies.push(api(format!(
        "STREAM.PURGE.{}",
        Side::Bodies.stream(link).name()
    )));

    let mut forwarding = vec![
        format!("$JS.ACK.{}.{ANY}.1.1.1.1.1", events.name()),
        api(format!("CONSUMER.INFO.{}.{ANY}", events.name())),
        api(format!(
            "STREAM.MSG.DELETE.{}",
            Side::DeadLetters.stream(link).name()
        )),
    ];
    forwarding.extend(to_use_side(link, Side::DeadLetters).await);
    forwarding.extend(to_use_side(link, Side::Destinations).await);

    let mut api_sources = Vec::new();
    if needs.has_api_sources {
        api_sources = to_use_side(link, Side::Sources).await;
        api_sources.push(format!("{prefix}.{ANY}.{ANY}"));
    }

    let rate_limit = needs
        .has_rate_limit
        .then(|| format!("{}.{ANY}", Broadcast::prefix(link)));

    let has_large_bodies = needs.max_body > link.max_message()? as u64;
    Ok(vec![
        publishing,
        answers,
        Feature {
            name: "having sources through the API",
            severity: Severity::Blocker,
            subjects: api_sources,
        },
        Feature {
            name: "looking at limits and streams",
            severity: Severity::Warning,
            subjects: vec![api("INFO".into()), api("STREAM.NAMES".into())],
        },
        Feature {
            name: "showing consumers",
            severity: Severity::Warning,
            subjects: vec![api(format!("CONSUMER.LIST.{}", events.name()))],
        },
        Feature {
            name: "storing large bodies",
            severity: if has_large_bodies {
                Severity::Blocker
            } else {
                Severity::Warning
            },
            subjects: bodies,
        },
        Feature {
            name: "forwarding",
            severity: needs.forwarding(),
            subjects: forwarding,
        },
        Feature {
            name: "keeping a `rate_limit` across nodes",
            severity: Severity::Warning,
            subjects: Vec::from_iter(rate_limit),
        },
        Feature {
            name: "forgetting an ID",
            severity: Severity::Warning,
            subjects: to_use_side(link, Side::Forgotten).await,
        },
    ])
}

/// The requests that read a stream, and create it if it is not known to exist.
async fn to_use(stream: &Stream) -> Vec<String> {
    let name = stream.name();
    let mut requests = vec![
        format!("STREAM.INFO.{name}"),
        format!("STREAM.MSG.GET.{name}"),
        format!("CONSUMER.CREATE.{name}.{ANY}"),
        format!("CONSUMER.CREATE.{name}.{ANY}.{ANY}"),
        format!("CONSUMER.MSG.NEXT.{name}.{ANY}"),
        format!("CONSUMER.DELETE.{name}.{ANY}"),
    ];
    if !matches!(stream.info().await, Ok(Some(_))) {
        requests.push(format!("STREAM.CREATE.{name}"));
    }
    requests
        .iter()
        .map(|request| stream.link().api_subject(request))
        .collect()
}

async fn to_use_side(link: &Link, side: Side) -> Vec<String> {
    let prefix = side.prefix(link);
    let mut subjects = match side {
        Side::Bodies => vec![format!("{prefix}.C.{ANY}"), format!("{prefix}.M.{ANY}")],
        Side::DeadLetters => vec![format!("{prefix}.{ANY}")],
        Side::Destinations | Side::Forgotten | Side::Sources => vec![side.key_subject(link, ANY)],
    };
    subjects.extend(to_use(&side.stream(link)).await);
    subjects
}
