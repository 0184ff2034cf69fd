//! The calendar by which entries age.

/// The most days that one absence, or one jump of the clock, adds to an entry's age.
const MAX_STEP_DAYS: u32 = 30;

/// When a pack was written, by the system's clock and by the app's own calendar.
///
/// The calendar follows the clock while the app is in regular use. It never runs backwards, and
/// moves by at most 30 days from one use to the next. So neither a year away from a game nor a dead
/// clock battery makes its entries old.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Date {
    /// The day of the app's calendar, which is what rows hold.
    pub day: u32,
    /// Days since 1970 in UTC, as the clock had it.
    pub clock: u32,
}

impl Date {
    /// The date when the clock says `clock`, given the latest in any of the app's packs.
    pub fn after(latest: Option<Self>, clock: u32) -> Self {
        let day = match latest {
            None => clock,
            Some(latest) if latest.clock == clock => latest.day,
            Some(latest) => {
                let step = clock.saturating_sub(latest.clock).clamp(1, MAX_STEP_DAYS);
                latest.day.saturating_add(step)
            }
        };
        Self { day, clock }
    }
}
