//! All that the journal asks of a disk. [`super::Folder`] is the real one, and the simulation has
//! another.

use std::io::{self, IoSlice};

use bytes::Bytes;

use super::frame::Marker;

pub struct FileInfo {
    pub name: String,
    pub size: u64,
}

/// One flat folder. A power cut may undo any change that was not synced.
pub trait Disk: Send + Sync {
    fn list(&self) -> io::Result<Vec<FileInfo>>;
    /// Gives fewer than `length` bytes only at the end of the file. Fails with
    /// [`io::ErrorKind::InvalidData`] if the medium cannot give them.
    fn read(&self, name: &str, offset: u64, length: u64) -> io::Result<Bytes>;
    /// Fails if the file exists.
    fn create(&self, name: &str) -> io::Result<Box<dyn SegmentFile>>;
    fn open(&self, name: &str) -> io::Result<Box<dyn SegmentFile>>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the list of files durable.
    fn sync_folder(&self) -> io::Result<()>;
    /// How many bytes the journal may still write.
    fn free_space(&self) -> u64;
    /// Keeps a copy that outlives the file, and says where it is.
    fn keep_as_damaged(&self, name: &str) -> io::Result<String>;
    fn is_kept_as_damaged(&self, name: &str) -> bool;
    /// Bytes that no sender can guess.
    fn random_marker(&self) -> io::Result<Marker>;
}

pub trait SegmentFile: Send {
    /// Writes all of `parts` at the end. After an error, some of them may be there.
    fn append(&mut self, parts: &mut [IoSlice]) -> io::Result<()>;
    /// Makes the content and the length durable.
    fn sync(&mut self) -> io::Result<()>;
    /// Whether the folder still has this file under its name.
    fn is_in_place(&self) -> bool;
    /// Cuts the file, durably.
    fn truncate(&mut self, length: u64) -> io::Result<()>;
    /// Hints that the first `length` bytes will not be read soon.
    fn uncache(&mut self, length: u64);
}
