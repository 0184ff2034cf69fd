//! The crash guard's decision: from what became of earlier launches, to what the next one is given.
//!
//! | What happened | What follows |
//! | --- | --- |
//! | One death | Nothing but a strike, which passing the same span, 20 clean runs or 30 days wear away |
//! | Two in a row, in driver calls on the same suspect | That suspect alone is skipped |
//! | Two in a row otherwise | A trial: a launch without the stored bytes |
//! | That launch dies too | The bytes come back |
//! | It gets through | The bytes are guilty, and are rebuilt |
//! | The rebuilt ones are guilty too, or even an empty cache is | A ban: no cache at all |
//!
//! A ban or a skip lasts 20 launches, and twice as long each time that the next try is fatal.

mod case;
mod launch;

pub use case::{Blame, Verdict, judge};
pub use launch::{Given, Launch, RECORD_LEN, Site, Span, Suspect};
