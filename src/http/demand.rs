//! Whether a connection's handler has any use for more bytes.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Waker};

use actix_http::{Payload, Request};
use futures_util::{Stream, stream};

#[derive(Default)]
struct State {
    /// A request is being handled, and does not wait for its body.
    is_busy: Cell<bool>,
    reader: Cell<Option<Waker>>,
}

/// Its clones share their state: the socket has one, and each request gets one.
#[derive(Clone, Default)]
pub struct Demand(Rc<State>);

impl Demand {
    pub fn is_busy(&self) -> bool {
        self.0.is_busy.get()
    }

    fn set_busy(&self, is_busy: bool) {
        self.0.is_busy.set(is_busy);
        if !is_busy {
            self.wake_reader();
        }
    }

    /// The task is woken by the next [`Self::wake_reader`].
    pub fn wait(&self, context: &Context<'_>) {
        self.0.reader.set(Some(context.waker().clone()));
    }

    pub fn wake_reader(&self) {
        if let Some(reader) = self.0.reader.take() {
            reader.wake();
        }
    }
}

/// Keeps a connection busy for as long as it lives, except while the request's body is awaited.
pub struct Handling(Demand);

impl Handling {
    pub fn start(request: &mut Request) -> Self {
        let demand = request.conn_data::<Demand>().cloned().unwrap_or_default();
        demand.set_busy(true);

        let mut body = request.take_payload();
        let for_body = demand.clone();
        let watched = stream::poll_fn(move |context| {
            let next = Pin::new(&mut body).poll_next(context);
            for_body.set_busy(next.is_ready());
            next
        });
        *request.payload() = Payload::Stream {
            payload: Box::pin(watched),
        };
        Self(demand)
    }
}

impl Drop for Handling {
    fn drop(&mut self) {
        self.0.set_busy(false);
    }
}
