//! The threads and tasks that the daemon cannot do without.
//!
//! What one of them leaves behind in a panic cannot be trusted, while a start recovers from any
//! kind of stop. So the daemon ends, and its supervisor starts it again.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use futures_util::FutureExt;
use tokio::sync::watch;

#[derive(Clone, Default)]
pub struct Vitals {
    /// The name of what has panicked.
    crashed: watch::Sender<Option<&'static str>>,
}

impl Vitals {
    pub fn thread(
        &self,
        name: &'static str,
        work: impl FnOnce() + Send + 'static,
    ) -> io::Result<()> {
        let crashed = self.crashed.clone();
        std::thread::Builder::new()
            .name(name.into())
            .spawn(move || {
                if catch_unwind(AssertUnwindSafe(work)).is_err() {
                    crashed.send_replace(Some(name));
                }
            })?;
        Ok(())
    }

    /// Wraps a future that is to be spawned.
    pub fn task<F: Future<Output = ()>>(
        &self,
        name: &'static str,
        work: F,
    ) -> impl Future<Output = ()> + use<F> {
        let crashed = self.crashed.clone();
        async move {
            if AssertUnwindSafe(work).catch_unwind().await.is_err() {
                crashed.send_replace(Some(name));
            }
        }
    }

    /// Waits for a panic, and gives the name of the thread or task.
    pub async fn crash(&self) -> &'static str {
        let mut crashed = self.crashed.subscribe();
        let name = crashed.wait_for(Option::is_some).await;
        name.ok().and_then(|name| *name).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_a_panic_is_a_crash() {
        let vitals = Vitals::default();
        vitals.task("ends", async {}).await;
        assert_eq!(vitals.crash().now_or_never(), None);
        vitals.task("panics", async { panic!("on purpose") }).await;
        assert_eq!(vitals.crash().await, "panics");
    }
}
