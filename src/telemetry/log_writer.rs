//! Writes the log to standard error, without ever making a request wait for its reader.
//!
//! Lines are appended to one buffer, which a thread writes out at intervals. So a line costs no
//! system call and wakes no thread. The buffer is bounded: when it is full, lines are dropped and
//! counted, and the log later says how many.

use std::io::{self, Write};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

const MAX_BUFFERED: usize = 4 << 20;
const FLUSH_INTERVAL: Duration = Duration::from_millis(20);
/// How long the last flush waits for an earlier one that is stuck.
const FLUSH_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Buffer {
    text: Vec<u8>,
    dropped_lines: u64,
}

#[derive(Default)]
pub struct LogWriter {
    buffer: Mutex<Buffer>,
    /// Held during a flush, which keeps the lines in order.
    flushing: Mutex<()>,
}

impl LogWriter {
    /// Starts the thread that flushes the writer, for as long as the process runs.
    pub fn start() -> io::Result<Arc<Self>> {
        let writer = Arc::new(Self::default());
        let shared = writer.clone();
        thread::Builder::new().name("log".into()).spawn(move || {
            loop {
                thread::sleep(FLUSH_INTERVAL);
                // If standard error fails, there is nowhere to report that.
                let _ = shared.as_ref().flush();
            }
        })?;
        Ok(writer)
    }
}

impl Write for &LogWriter {
    /// The formatter calls this once for each line.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut buffer = self.buffer.lock();
        if buffer.text.len() < MAX_BUFFERED {
            buffer.text.extend_from_slice(line);
        } else {
            buffer.dropped_lines += 1;
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let Some(_flushing) = self.flushing.try_lock_for(FLUSH_WAIT) else {
            return Err(io::ErrorKind::TimedOut.into());
        };
        let buffer = std::mem::take(&mut *self.buffer.lock());
        if buffer.dropped_lines > 0 {
            tracing::warn!(
                dropped = buffer.dropped_lines,
                "log lines were dropped, because standard error was not read fast enough"
            );
        }
        io::stderr().write_all(&buffer.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_buffer_drops_whole_lines_and_counts_them() {
        let writer = LogWriter::default();
        let long_line = vec![b'x'; MAX_BUFFERED - 1];
        for line in [&long_line[..], b"kept\n", b"dropped\n", b"dropped\n"] {
            (&writer).write_all(line).unwrap();
        }
        let buffer = writer.buffer.lock();
        assert!(buffer.text.ends_with(b"xkept\n"));
        assert_eq!(buffer.dropped_lines, 2);
    }
}
