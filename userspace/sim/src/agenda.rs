//! The event queue.

use std::{collections::BTreeMap, rc::Rc};

use asnp_core::{Instant, PortId};

/// Something that happens to a station.
pub(crate) enum Happening {
    Arrival(PortId, Rc<[u8]>),
    Alarm,
}

/// Events for the same instant keep the order in which they were added.
#[derive(Default)]
pub(crate) struct Agenda {
    events: BTreeMap<(Instant, u64), (usize, Happening)>,
    added: u64,
}

impl Agenda {
    pub fn add(&mut self, at: Instant, station: usize, happening: Happening) {
        self.added += 1;
        self.events.insert((at, self.added), (station, happening));
    }

    /// Takes the first event, unless it is later than `until`.
    pub fn take(&mut self, until: Instant) -> Option<(Instant, usize, Happening)> {
        let first = self.events.first_entry().filter(|entry| entry.key().0 <= until)?;
        let ((at, _), (station, happening)) = first.remove_entry();
        Some((at, station, happening))
    }
}
