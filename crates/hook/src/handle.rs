//! The program's handle on its hook.

use std::fmt;
use std::sync::Arc;

use pipewarm_ash::{Error, Report, Saved};

use crate::context::Context;
use crate::counts::Counts;
use crate::device::Device;
use crate::registry;
use crate::replay::{self, Replay};

/// Asks the hook what it has done, and tells it when to save. It covers every device that was
/// created through the hooked entry.
///
/// Any thread may use it, before a device exists and after all are destroyed. Dropping it changes
/// nothing.
#[derive(Clone)]
pub struct Hook {
    pub(crate) context: Arc<Context>,
}

impl Hook {
    /// What opening found for the latest device. `None` before the first `vkCreateDevice`.
    pub fn report(&self) -> Option<Report> {
        self.context.state(|state| state.report.clone())
    }

    /// What the program has created so far.
    pub fn counts(&self) -> Counts {
        self.context.state(|state| state.counts)
    }

    /// The compiling ahead of what earlier runs recorded, for a loading screen.
    pub fn replay(&self) -> Replay {
        Replay {
            context: Arc::clone(&self.context),
        }
    }

    /// Records every pipeline that is created from now on, by any thread, with these labels in place
    /// of the earlier ones. A label is any string, such as a level's name or a quality preset; an empty
    /// one is ignored. In later launches, [`Replay`] can put labels first, wait for them, or leave
    /// others out.
    pub fn set_labels(&self, labels: &[&str]) {
        let labels = replay::named(labels).map(str::to_owned).collect();
        self.context.state(|state| state.labels = labels);
    }

    /// Says that the first frames have run, which ends the span that
    /// [`Options::guard_until_confirmed`](crate::Options::guard_until_confirmed) extended. It is
    /// cheap to call every frame.
    pub fn confirm(&self) {
        self.devices().for_each(|device| device.confirm());
    }

    /// Saves what is new now, as a pause callback should. Other threads may go on compiling.
    ///
    /// # Errors
    ///
    /// The first device's failure to save. The others are saved all the same.
    pub fn flush(&self) -> Result<Saved, Error> {
        let saves: Vec<_> = self.devices().map(|device| device.flush()).collect();
        let saves = saves.into_iter().collect::<Result<Vec<_>, _>>()?;
        Ok(if saves.contains(&Saved::Written) {
            Saved::Written
        } else if saves.is_empty() || saves.contains(&Saved::Unchanged) {
            Saved::Unchanged
        } else {
            Saved::Off
        })
    }

    fn devices(&self) -> impl Iterator<Item = Arc<Device>> {
        registry::devices()
            .into_iter()
            .filter(|device| Arc::ptr_eq(&device.instance.context, &self.context))
    }
}

impl fmt::Debug for Hook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hook")
            .field("report", &self.report())
            .field("counts", &self.counts())
            .finish()
    }
}
