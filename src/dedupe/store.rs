//! All that the index asks of a disk. [`super::SledStore`] is the real one, and the simulation has
//! another.

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Sled(#[from] sled::Error),
    #[error("sled cannot read its files")]
    Unreadable,
    #[error("it is closed")]
    Closed,
    #[error("its checkpoint is damaged: {0}")]
    Checkpoint(#[from] serde_json::Error),
    #[error("it has format {0}")]
    Format(u32),
    #[error("some of its blocks are missing")]
    MissingBlock,
}

pub struct Block {
    pub number: u32,
    pub bytes: Vec<u8>,
}

/// One atomic write.
pub struct Change {
    pub added: Vec<Block>,
    pub removed: Vec<u32>,
    pub checkpoint: Vec<u8>,
}

/// Numbered blocks and one checkpoint. A crash may undo the last changes, but only whole ones, and
/// none from before a flush.
pub trait Store: Send {
    /// Opens the store, shows each block to `visit`, and gives the checkpoint if there is one.
    fn load(&mut self, visit: &mut dyn FnMut(u32, &[u8])) -> Result<Option<Vec<u8>>, StoreError>;
    /// Opens an empty store in place of whatever was there.
    fn clear(&mut self) -> Result<(), StoreError>;
    fn block(&self, number: u32) -> Result<Vec<u8>, StoreError>;
    fn apply(&mut self, change: Change) -> Result<(), StoreError>;
    fn flush(&mut self) -> Result<(), StoreError>;
    /// Gives disk space back, if far more is taken than `live_bytes` need.
    fn shrink(&mut self, live_bytes: u64) -> Result<(), StoreError>;
    fn close(&mut self);
    /// The bookmark is no part of the store: it outlasts [`Self::clear`], and damage to the rest.
    fn bookmark(&self) -> Option<Vec<u8>>;
    /// A crash may undo or garble this, unless a flush has followed. A failure is ignored.
    fn set_bookmark(&mut self, bytes: &[u8]);
}
