//! The index's blocks in sled, under their numbers in big-endian.

use std::fs::{self, File};
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::store::{Change, Store, StoreError};

const CHECKPOINT_KEY: &[u8] = b"checkpoint";
const CACHE_SIZE: u64 = 4 << 20;
/// sled reuses freed space but seldom returns it. It is copied once it takes this many times what
/// it holds, and [`OVERHEAD`] more.
const MAX_BLOAT: u64 = 8;
const OVERHEAD: u64 = 4 << 20;
/// One sector, which a disk writes whole or not at all.
const BOOKMARK_SIZE: usize = 512;
const REOPEN_TRIES: u32 = 50;
const REOPEN_WAIT: Duration = Duration::from_millis(10);

pub struct SledStore {
    dir: PathBuf,
    db: Option<sled::Db>,
}

impl SledStore {
    /// Touches nothing until it is loaded.
    pub fn new(dir: PathBuf) -> Self {
        Self { dir, db: None }
    }

    fn db(&self) -> Result<&sled::Db, StoreError> {
        self.db.as_ref().ok_or(StoreError::Closed)
    }

    fn bookmark_path(&self) -> PathBuf {
        self.dir.with_file_name("bookmark")
    }

    fn open_and_read(
        &mut self,
        visit: &mut dyn FnMut(u32, &[u8]),
    ) -> Result<Option<Vec<u8>>, StoreError> {
        let db = self.db.insert(open(&self.dir)?);
        for pair in db.iter() {
            let (key, block) = pair?;
            if let Ok(number) = key.as_ref().try_into() {
                visit(u32::from_be_bytes(number), &block);
            }
        }
        Ok(db.get(CHECKPOINT_KEY)?.map(|json| json.to_vec()))
    }

    /// A crash in the middle leaves the old index or none, and a missing one is rebuilt.
    fn compact(&mut self) -> Result<(), StoreError> {
        let copy_dir = self.dir.with_extension("new");
        remove(&copy_dir);
        let copy = open(&copy_dir)?;
        for pair in self.db()?.iter() {
            let (key, value) = pair?;
            copy.insert(key, value)?;
        }
        sync(&copy, &copy_dir)?;
        release(Some(copy));

        fs::remove_dir_all(&self.dir)?;
        fs::rename(&copy_dir, &self.dir)?;
        release(self.db.replace(reopen(&self.dir)?));
        Ok(())
    }
}

impl Store for SledStore {
    fn load(&mut self, visit: &mut dyn FnMut(u32, &[u8])) -> Result<Option<Vec<u8>>, StoreError> {
        // sled may panic on damaged files.
        catch_unwind(AssertUnwindSafe(|| self.open_and_read(visit)))
            .unwrap_or(Err(StoreError::Unreadable))
    }

    fn clear(&mut self) -> Result<(), StoreError> {
        release(self.db.take());
        remove(&self.dir);
        self.db = Some(open(&self.dir)?);
        Ok(())
    }

    fn block(&self, number: u32) -> Result<Vec<u8>, StoreError> {
        let block = self.db()?.get(number.to_be_bytes())?;
        Ok(block.ok_or(StoreError::MissingBlock)?.to_vec())
    }

    fn apply(&mut self, change: Change) -> Result<(), StoreError> {
        let mut batch = sled::Batch::default();
        for block in change.added {
            batch.insert(&block.number.to_be_bytes(), block.bytes);
        }
        for number in change.removed {
            batch.remove(&number.to_be_bytes());
        }
        batch.insert(CHECKPOINT_KEY, change.checkpoint);
        Ok(self.db()?.apply_batch(batch)?)
    }

    fn flush(&mut self) -> Result<(), StoreError> {
        let bookmark = self.bookmark_path();
        for path in [Some(bookmark.as_path()), bookmark.parent()]
            .into_iter()
            .flatten()
        {
            let _ = File::open(path).and_then(|file| file.sync_all());
        }
        sync(self.db()?, &self.dir)
    }

    fn shrink(&mut self, live_bytes: u64) -> Result<(), StoreError> {
        let allowed = match live_bytes {
            0 => 0,
            _ => MAX_BLOAT * live_bytes + OVERHEAD,
        };
        if self.db()?.size_on_disk().is_ok_and(|size| size > allowed) {
            self.compact()?;
        }
        Ok(())
    }

    fn close(&mut self) {
        // What is not saved is found again in the journal and the stream.
        let _ = self.flush();
        release(self.db.take());
    }

    fn bookmark(&self) -> Option<Vec<u8>> {
        fs::read(self.bookmark_path()).ok()
    }

    /// It is written over the old one, which is far cheaper than a new file. The padding hides
    /// what is left of a longer one.
    fn set_bookmark(&mut self, bytes: &[u8]) {
        let mut padded = bytes.to_vec();
        padded.resize(BOOKMARK_SIZE.max(bytes.len()), b' ');
        let mut options = File::options();
        let file = options
            .write(true)
            .create(true)
            .truncate(false)
            .open(self.bookmark_path());
        let _ = file.and_then(|mut file| file.write_all(&padded));
    }
}

fn open(dir: &Path) -> sled::Result<sled::Db> {
    sled::Config::new()
        .path(dir)
        .cache_capacity(CACHE_SIZE)
        .open()
}

/// sled's threads can hold its lock for a moment after the last handle is gone.
fn reopen(dir: &Path) -> sled::Result<sled::Db> {
    for _ in 0..REOPEN_TRIES {
        if let Ok(db) = open(dir) {
            return Ok(db);
        }
        std::thread::sleep(REOPEN_WAIT);
    }
    open(dir)
}

/// sled's own flush is no fsync on Linux.
fn sync(db: &sled::Db, dir: &Path) -> Result<(), StoreError> {
    db.flush()?;
    Ok(File::open(dir.join("db"))?.sync_all()?)
}

/// sled panics if its last sync fails.
fn release(db: Option<sled::Db>) {
    let _ = catch_unwind(AssertUnwindSafe(|| drop(db)));
}

/// If this fails, so does the opening that follows, and that names the cause.
fn remove(path: &Path) {
    let _ = fs::remove_dir_all(path).or_else(|_| fs::remove_file(path));
}
