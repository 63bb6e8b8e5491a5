//! The handle through which other threads reach the control thread.

use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use tokio::sync::oneshot;

use super::Engine;
use super::overload::overload_warning;
use crate::request::{Change, FlowQuery, Options, StationQuery};
use crate::view::{Applied, FlowPage, FlowView, PortView, StationPage, Status};
use crate::{Code, Refusal, Warning};

enum Message {
    Job(Box<dyn FnOnce(&mut Engine) + Send>),
    Quit(oneshot::Sender<Result<(), Refusal>>),
}

/// Reads and changes a running switch, from any thread of its process.
#[derive(Clone)]
pub struct Control {
    messages: mpsc::Sender<Message>,
    is_overloaded: Arc<AtomicBool>,
    stuck: Arc<AtomicBool>,
}

/// An answer that is on its way. Await it, or [`wait`](Self::wait) for it.
#[must_use]
pub struct Pending<T> {
    answer: oneshot::Receiver<Result<T, Refusal>>,
    stuck: Arc<AtomicBool>,
}

impl Control {
    /// Starts the control thread. `stuck` is set while a worker keeps it waiting.
    pub(crate) fn spawn(mut engine: Engine, stuck: Arc<AtomicBool>) -> std::io::Result<Self> {
        let (messages, inbox) = mpsc::channel();
        let is_overloaded = Arc::clone(&engine.overload.is_overloaded);
        let serve = move || loop {
            match inbox.recv_timeout(Duration::from_nanos(engine.tick().0)) {
                Ok(Message::Job(job)) => job(&mut engine),
                Ok(Message::Quit(done)) => {
                    drop(engine);
                    return drop(done.send(Ok(())));
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
            }
        };
        std::thread::Builder::new()
            .name("control".into())
            .spawn(serve)?;
        Ok(Self {
            messages,
            is_overloaded,
            stuck,
        })
    }

    /// Makes a change in the name of `who`. The answer comes once it is stored and in force.
    pub fn change(&self, change: Change, options: Options, who: &str) -> Pending<Applied> {
        let who = who.to_owned();
        self.send(|answer| {
            Message::Job(Box::new(move |engine| {
                engine.submit(change, options, who, answer)
            }))
        })
    }

    pub fn status(&self) -> Pending<Status> {
        self.ask(|engine| Ok(engine.status()))
    }

    /// Every port, in the config's order.
    pub fn ports(&self) -> Pending<Vec<PortView>> {
        self.ask(|engine| Ok(engine.all_ports()))
    }

    pub fn port(&self, name: &str) -> Pending<PortView> {
        let name = name.to_owned();
        self.ask(move |engine| engine.port(&name))
    }

    /// A page of flows. Other requests go on between pages.
    pub fn flows(&self, query: FlowQuery) -> Pending<FlowPage> {
        self.ask(move |engine| engine.flows(&query))
    }

    pub fn flow(&self, name: &str) -> Pending<FlowView> {
        let name = name.to_owned();
        self.ask(move |engine| engine.flow(&name))
    }

    /// A page of the bridge's table.
    pub fn stations(&self, query: StationQuery) -> Pending<StationPage> {
        self.ask(move |engine| engine.stations(&query))
    }

    /// Every flow, read a page at a time. It blocks, so it is not for async code.
    pub fn all_flows(&self) -> impl Iterator<Item = Result<FlowView, Refusal>> {
        crate::view::all_pages(FlowQuery::default(), |query| self.flows(query).wait())
    }

    /// Fails while a worker is stuck.
    pub fn health(&self) -> Result<(), Refusal> {
        check(&self.stuck)
    }

    /// What is wrong with a switch that forwards, and that a restart would not mend.
    pub fn warnings(&self) -> Vec<Warning> {
        Vec::from_iter(self.is_overloaded.load(Relaxed).then(overload_warning))
    }

    pub(crate) fn halt(&self) -> Pending<()> {
        self.ask(|engine| {
            engine.halt();
            Ok(())
        })
    }

    /// Ends the thread, and closes the store.
    pub(crate) fn quit(&self) -> Pending<()> {
        self.send(Message::Quit)
    }

    pub(super) fn ask<T: Send + 'static>(
        &self,
        read: impl FnOnce(&mut Engine) -> Result<T, Refusal> + Send + 'static,
    ) -> Pending<T> {
        self.send(|answer| {
            Message::Job(Box::new(move |engine| {
                if !answer.is_closed() {
                    drop(answer.send(read(engine)));
                }
            }))
        })
    }

    fn send<T>(
        &self,
        message: impl FnOnce(oneshot::Sender<Result<T, Refusal>>) -> Message,
    ) -> Pending<T> {
        let (sender, answer) = oneshot::channel();
        match self.health() {
            Ok(()) => drop(self.messages.send(message(sender))),
            Err(refusal) => drop(sender.send(Err(refusal))),
        }
        Pending {
            answer,
            stuck: Arc::clone(&self.stuck),
        }
    }
}

fn check(stuck: &AtomicBool) -> Result<(), Refusal> {
    match stuck.load(Relaxed) {
        true => Err(Refusal::new(Code::Unavailable, "a worker is stuck")),
        false => Ok(()),
    }
}

impl<T: Send + 'static> Pending<T> {
    /// Blocks until the answer comes, or a worker is found to be stuck. Not for async code.
    pub fn wait(self) -> Result<T, Refusal> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build();
        let runtime = runtime.map_err(|error| Refusal::new(Code::Unavailable, error))?;
        runtime.block_on(self.into_future())
    }
}

impl<T: Send + 'static> IntoFuture for Pending<T> {
    type Output = Result<T, Refusal>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(mut self) -> Self::IntoFuture {
        const LOOK_EVERY: Duration = Duration::from_millis(500);
        let unavailable = |cause| Err(Refusal::new(Code::Unavailable, cause));
        Box::pin(async move {
            loop {
                match tokio::time::timeout(LOOK_EVERY, &mut self.answer).await {
                    Ok(Ok(answer)) => return answer,
                    Ok(Err(_)) => return unavailable("the switch has stopped"),
                    Err(_) if check(&self.stuck).is_ok() => {}
                    Err(_) => {
                        return unavailable("a worker is stuck; a change may yet take effect");
                    }
                }
            }
        })
    }
}
