//! What runs in the middle namespace: the router, or a baseline.

mod af_packet;
mod bare_xsk;
mod kernel;
pub mod router;

use std::{collections::BTreeMap, time::Duration};

use anyhow::Result;

use self::router::Router;
use crate::{
    bpf::Bpf,
    case::Case,
    cpu::Thread,
    rig::{Line, Settings},
    task::Task,
};

/// How long a baseline waits for a frame before it looks whether to stop.
const PATIENCE: Duration = Duration::from_millis(100);

/// A running forwarder, with whichever parts its case has. It stops when dropped.
#[derive(Default)]
pub struct Forwarder {
    /// The router, unless this is a baseline.
    pub router: Option<Router>,
    task: Option<Task>,
    _program: Option<Bpf>,
}

impl Forwarder {
    /// Starts the forwarder of `case` between the line's ingress and egress.
    pub fn start(case: Case, line: &Line, settings: &Settings) -> Result<Self> {
        match case {
            Case::BareXsk => line.ingress.namespace.enter(|| bare_xsk::start(line, settings.busy_poll)),
            Case::AfPacket => line.ingress.namespace.enter(|| af_packet::start(line)),
            Case::KernelIp => kernel::route(line),
            Case::XdpRedirect => line.ingress.namespace.enter(|| kernel::redirect(line)),
            Case::Gradient | Case::Braid | Case::Selective | Case::Flood | Case::Offload | Case::Keyed => {
                let router = Router::start(line, settings, case)?;
                Ok(Self { router: Some(router), ..Self::default() })
            }
        }
    }

    /// Its threads in user space.
    pub fn threads(&self) -> Result<Vec<Thread>> {
        match &self.router {
            Some(router) => Thread::all_of(router.process.pid()),
            None => Ok(self.task.iter().map(|task| task.thread).collect()),
        }
    }

    /// Its own count of drops, by reason. A baseline keeps none.
    pub fn drops(&self) -> Result<BTreeMap<String, u64>> {
        self.router.as_ref().map_or(Ok(BTreeMap::new()), Router::drops)
    }

    /// Fails with the cause if it has stopped.
    pub fn check(&mut self) -> Result<()> {
        self.task.iter_mut().try_for_each(Task::check)?;
        self.router.iter_mut().try_for_each(Router::check)
    }
}
