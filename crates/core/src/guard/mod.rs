//! The crash guard's policy: from how earlier launches ended, to which cache the next one gets.
//!
//! | What happened | What follows |
//! | --- | --- |
//! | One crash | Only a strike, which passing the same span, 20 clean launches or 30 days clear |
//! | Two in a row, in driver calls on the same suspect | That suspect alone is skipped |
//! | Two in a row otherwise | A trial: a launch without the stored bytes |
//! | The trial crashes too | The bytes come back |
//! | The trial passes | The bytes are blamed, and are rebuilt |
//! | The rebuilt bytes are blamed too, or even an empty cache is | A ban: no cache at all |
//!
//! A ban or a skip lasts 20 launches, and twice as long each time that the retry crashes.

mod launch;
mod policy;
mod replay;

pub use launch::{CacheMode, Launch, RECORD_LEN, Site, Span, Suspect};
pub use policy::{Blame, Verdict, judge};
pub use replay::judge_replay;
