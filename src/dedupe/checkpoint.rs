//! The index's one record besides its blocks, as JSON. It is saved in the same atomic write as they
//! are, so the two always agree.
//!
//! Format 2 reads the blocks of format 1 as they are. Only this record is migrated.

use serde::{Deserialize, Serialize};

use super::bookmark::RecordMark;
use super::horizon::Floors;
use super::store::StoreError;
use super::timeline::Timeline;
use super::view::{Landmark, Stamp, StreamView};
use crate::event::Micros;
use crate::journal::Position;

const VERSION: u32 = 2;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub progress: Progress,
    pub next_block: u32,
    /// How many blocks there are. This shows one that the store has lost in silence.
    pub blocks: usize,
    /// Oldest first.
    pub retractions: Vec<Retraction>,
    /// The time of the [`super::horizon::SteadyClock`].
    pub steady: Option<Micros>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// The journal is in the index up to here.
    pub indexed: Position,
    /// The relay has dealt with the journal up to here.
    pub published: Position,
    pub stream: StreamView,
    pub floors: Floors,
    /// Segments up to here may have been deleted on purpose.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub released: Option<Position>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_record: Option<RecordMark>,
    #[serde(default, skip_serializing_if = "Timeline::is_empty")]
    pub timeline: Timeline,
}

/// The stream has lost messages, so the sequences in older blocks cannot be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Retraction {
    /// The first block to which it does not apply.
    pub before_block: u32,
    /// Messages below this sequence had already left the stream, and are no loss.
    pub first: u64,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl Checkpoint {
    pub fn encode(&self) -> Result<Vec<u8>, StoreError> {
        let versioned = Versioned {
            version: VERSION,
            content: self,
        };
        Ok(serde_json::to_vec(&versioned)?)
    }

    pub fn decode(json: &[u8]) -> Result<Self, StoreError> {
        match serde_json::from_slice::<Versioned<()>>(json)?.version {
            1 => Ok(serde_json::from_slice::<CheckpointV1>(json)?.into()),
            VERSION => Ok(serde_json::from_slice(json)?),
            other => Err(StoreError::Format(other)),
        }
    }
}

#[derive(Deserialize)]
struct CheckpointV1 {
    progress: ProgressV1,
    next_block: u32,
    blocks: usize,
}

#[derive(Deserialize)]
struct ProgressV1 {
    indexed: Position,
    published: Position,
    followed: u64,
    /// The newest message known.
    witness: Option<LandmarkV1>,
    /// The newest that the node published itself.
    own: Option<LandmarkV1>,
}

#[derive(Deserialize)]
struct LandmarkV1 {
    sequence: u64,
    received: Micros,
}

impl From<CheckpointV1> for Checkpoint {
    fn from(old: CheckpointV1) -> Self {
        let landmark = |old: LandmarkV1| Landmark {
            sequence: old.sequence,
            stamp: Stamp::Received(old.received),
        };
        Self {
            progress: Progress {
                indexed: old.progress.indexed,
                published: old.progress.published,
                stream: StreamView {
                    followed: old.progress.followed,
                    newest: old.progress.witness.map(landmark),
                    anchor: old.progress.own.map(landmark),
                    outline: None,
                },
                floors: Floors::unknown_before(old.progress.indexed.offset),
                ..Progress::default()
            },
            next_block: old.next_block,
            blocks: old.blocks,
            retractions: Vec::new(),
            steady: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT_1: &str = r#"{"version":1,"progress":{"indexed":{"offset":900,"serial":9},
        "published":{"offset":500,"serial":5},"followed":7,"witness":{"sequence":7,"received":70},
        "own":{"sequence":6,"received":60}},"next_block":3,"blocks":2}"#;

    const FORMAT_2: &str = concat!(
        r#"{"version":2,"progress":{"indexed":{"offset":900,"serial":9},"#,
        r#""published":{"offset":500,"serial":5},"stream":{"followed":7,"#,
        r#""newest":{"sequence":7,"stamp":{"stored":70000}},"#,
        r#""anchor":{"sequence":6,"stamp":{"received":60}},"#,
        r#""outline":{"created":1000,"first":2,"holes":0,"server":5}},"#,
        r#""floors":[{"last":800,"received":10}]},"next_block":3,"blocks":2,"#,
        r#""retractions":[{"before_block":1,"first":2}],"steady":80}"#,
    );

    #[test]
    fn format_1_keeps_its_positions_and_its_landmarks() {
        let checkpoint = Checkpoint::decode(FORMAT_1.as_bytes()).unwrap();
        let progress = &checkpoint.progress;
        assert_eq!((checkpoint.next_block, checkpoint.blocks), (3, 2));
        assert_eq!(
            (progress.indexed.offset, progress.published.offset),
            (900, 500)
        );
        assert_eq!(progress.stream.followed, 7);
        assert_eq!(progress.stream.newest.unwrap().stamp, Stamp::Received(70));
        assert_eq!(progress.stream.anchor.unwrap().sequence, 6);
        assert_eq!(progress.floors.earliest(), Some(Micros::MIN));
    }

    #[test]
    fn format_2_is_written_as_it_is_read() {
        let checkpoint = Checkpoint::decode(FORMAT_2.as_bytes()).unwrap();
        assert_eq!(checkpoint.encode().unwrap(), FORMAT_2.as_bytes());
    }

    #[test]
    fn a_later_format_is_refused() {
        let error = Checkpoint::decode(br#"{"version":3}"#).unwrap_err();
        assert_eq!(error.to_string(), "it has format 3");
    }
}
