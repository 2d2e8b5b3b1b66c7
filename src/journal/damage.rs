//! Telling the operator of a damaged segment.

use super::disk::Disk;
use super::segment::Segment;
use crate::telemetry::Metrics;

/// Keeps a copy of the file and says so. The copy also shows later runs that this was done.
pub fn report(disk: &dyn Disk, segment: &Segment, offset: u64, metrics: &Metrics) {
    let file = segment.name();
    if disk.is_kept_as_damaged(&file) {
        return;
    }
    let kept = match disk.keep_as_damaged(&file) {
        Ok(place) => place,
        Err(error) => format!("no: {error}"),
    };
    metrics.journal_damaged.inc();
    tracing::error!(
        file,
        byte = offset - segment.start.offset,
        kept,
        "the journal is damaged; the damaged records are skipped and the others are used"
    );
}

pub fn report_deleted(segment: &Segment, metrics: &Metrics) {
    metrics.journal_damaged.inc();
    tracing::error!(
        file = segment.name(),
        "the journal is damaged: a file was deleted, and its unpublished records are lost"
    );
}

pub fn report_missing(records: u64, metrics: &Metrics) {
    metrics.journal_damaged.inc();
    tracing::error!(
        records,
        "the journal is damaged: a file with unpublished records is missing or cut short"
    );
}
