//! A loop on a thread of its own.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc,
    },
    thread::{self, JoinHandle},
};

use anyhow::Result;

use crate::cpu::Thread;

/// Repeats a step until it fails or the task is dropped.
pub struct Task {
    /// The thread, for pinning and accounting.
    pub thread: Thread,
    stop: Arc<AtomicBool>,
    handle: Option<JoinHandle<Result<()>>>,
}

impl Task {
    /// Starts the loop. `step` must never block for long.
    pub fn spawn(name: &str, mut step: impl FnMut() -> Result<()> + Send + 'static) -> Result<Self> {
        let stop = Arc::new(AtomicBool::new(false));
        let (announce, started) = mpsc::channel();
        let handle = thread::Builder::new().name(name.into()).spawn({
            let stop = stop.clone();
            move || {
                announce.send(Thread::current())?;
                while !stop.load(Ordering::Relaxed) {
                    step()?;
                }
                Ok(())
            }
        })?;
        Ok(Self { thread: started.recv()?, stop, handle: Some(handle) })
    }

    /// Returns the error that ended the loop, if one has.
    pub fn check(&mut self) -> Result<()> {
        match self.handle.take_if(|handle| handle.is_finished()) {
            Some(handle) => handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            None => Ok(()),
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        if let Some(handle) = self.handle.take() {
            let _ = handle.join();
        }
    }
}
