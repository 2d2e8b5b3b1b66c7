//! The journal's folder on a real disk.

use std::fs::{self, File};
use std::io::{self, IoSlice, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::disk::{Disk, FileInfo, SegmentFile};
use super::frame::Marker;
use crate::durable;

const DAMAGED: &str = "damaged";
/// A tenth of the disk, up to this much, is left free: for the index, which cannot recover from a
/// full disk, and for a local NATS.
const MAX_RESERVE: u64 = 256 << 20;

pub struct Folder {
    dir: PathBuf,
}

impl Folder {
    /// Creates `dir` if it is missing.
    pub fn open(dir: &Path) -> anyhow::Result<Self> {
        durable::create_dir(dir)?;
        Ok(Self { dir: dir.into() })
    }
}

impl Disk for Folder {
    fn list(&self) -> io::Result<Vec<FileInfo>> {
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.dir)? {
            let entry = entry?;
            files.push(FileInfo {
                name: entry.file_name().to_string_lossy().into_owned(),
                size: entry.metadata()?.len(),
            });
        }
        Ok(files)
    }

    fn read(&self, name: &str, offset: u64, length: u64) -> io::Result<Bytes> {
        let mut file = File::open(self.dir.join(name))?;
        file.seek(SeekFrom::Start(offset))?;
        let mut bytes = Vec::with_capacity(length as usize);
        file.take(length).read_to_end(&mut bytes)?;
        Ok(bytes.into())
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn SegmentFile>> {
        Ok(Box::new(File::create_new(self.dir.join(name))?))
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn SegmentFile>> {
        let file = File::options().append(true).open(self.dir.join(name))?;
        Ok(Box::new(file))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.dir.join(name))
    }

    fn sync_folder(&self) -> io::Result<()> {
        File::open(&self.dir)?.sync_all()
    }

    fn free_space(&self) -> u64 {
        // On a file system that cannot say, a failed write will.
        let Ok(disk) = rustix::fs::statvfs(&self.dir) else {
            return u64::MAX;
        };
        let total = disk.f_blocks.saturating_mul(disk.f_frsize);
        let free = disk.f_bavail.saturating_mul(disk.f_frsize);
        free.saturating_sub(MAX_RESERVE.min(total / 10))
    }

    fn keep_as_damaged(&self, name: &str) -> io::Result<String> {
        let damaged = self.dir.join(DAMAGED);
        fs::create_dir_all(&damaged)?;
        let copy = damaged.join(name);
        fs::hard_link(self.dir.join(name), &copy)?;
        Ok(copy.display().to_string())
    }

    fn is_kept_as_damaged(&self, name: &str) -> bool {
        self.dir.join(DAMAGED).join(name).exists()
    }

    fn random_marker(&self) -> io::Result<Marker> {
        let mut marker = Marker::default();
        aws_lc_rs::rand::fill(&mut marker).map_err(|_| io::Error::other("no random numbers"))?;
        Ok(marker)
    }
}

impl SegmentFile for File {
    fn append(&mut self, mut parts: &mut [IoSlice]) -> io::Result<()> {
        while !parts.is_empty() {
            match self.write_vectored(parts) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut parts, written),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.set_len(length)?;
        self.sync_all()
    }

    #[cfg(target_os = "linux")]
    fn uncache(&mut self, length: u64) {
        let length = std::num::NonZeroU64::new(length);
        let _ = rustix::fs::fadvise(&*self, 0, length, rustix::fs::Advice::DontNeed);
    }

    #[cfg(not(target_os = "linux"))]
    fn uncache(&mut self, _length: u64) {}
}
