//! The guard on replay, which has a history and a policy of its own beside the shards' guard.

use pipewarm_core::internal::guard::{CacheMode, Site, Span, judge_replay};

use super::handle::{Guard, OpenSpan, suspect};

/// Records which recipes are in the driver, and says which have crashed it before.
pub struct ReplayGuard(Guard);

impl ReplayGuard {
    /// A launch's record has room for this many recipes at once.
    pub const MAX_THREADS: usize = 28;

    /// `shards` is the guard of the shards that replay fills.
    pub fn beside(shards: &Guard) -> Self {
        Self(shards.child_with("replay", judge_replay))
    }

    /// Whether this launch must do without replay, since the last few crashed in it.
    pub fn is_backing_off(&self) -> bool {
        self.0.verdict().cache_mode != CacheMode::Stored
    }

    /// Whether a crash has fallen on any recipe or shard that has not been compiled since.
    pub fn has_suspects(&self) -> bool {
        !self.0.verdict().recent_suspects.is_empty()
    }

    /// Whether the recipe or the shard of this key must be kept out of replay.
    pub fn is_blocked(&self, key: &[u8]) -> bool {
        let suspect = suspect(key);
        self.0.verdict().skipped.contains(&suspect)
            && !self
                .0
                .state()
                .launch
                .passed
                .iter()
                .any(|span| span.suspect == Some(suspect))
    }

    /// Opens the spans in which a crash counts against a recipe and its shard. It gives `None` if a
    /// crash would leave no record, and the driver must then not be called.
    pub fn enter(
        &self,
        recipe: Option<&[u8]>,
        shard: Option<&[u8]>,
    ) -> Option<(OpenSpan, Option<OpenSpan>)> {
        let spans = (
            self.0.enter(Site::Compile, recipe),
            shard.map(|key| self.0.enter(Site::Use, Some(key))),
        );
        let is_recorded = self.0.state().is_recorded;
        is_recorded.then_some(spans)
    }

    /// Reports that the program or `warm` has created the recipe of this key, or compiled into its shard.
    pub fn clear(&self, key: &[u8]) {
        if self.0.is_recent_suspect(key) {
            let mut state = self.0.state();
            state.pass(Span {
                site: Site::Compile,
                suspect: Some(suspect(key)),
            });
            state.record();
        }
    }

    /// Reports that a call will never return, so that its span counts as a crash however the launch ends.
    pub fn abandon_call(&self) {
        self.0.state().has_abandoned_call = true;
    }
}
