//! A check for pipewarm's own tests: replay must accept, on a device, whatever that device has created.
//!
//! It runs only in a debug build with `PIPEWARM_CHECK_RECIPES` set, as it is for every test on a driver.

use pipewarm_recipe::{AppInfo, FeatureFilter, Id, ResolvedPipeline};
use pipewarm_replay::internal::{DeviceQuery, RecipeDb};

pub(crate) struct SelfCheck(FeatureFilter);

impl SelfCheck {
    /// # Safety
    ///
    /// `query`'s instance is alive, and `app_info` describes a device of its GPU.
    pub(crate) unsafe fn new(query: &DeviceQuery, app_info: &AppInfo) -> Option<Self> {
        if !cfg!(debug_assertions) || std::env::var_os("PIPEWARM_CHECK_RECIPES").is_none() {
            return None;
        }
        // SAFETY: the caller promises that the instance is alive.
        Some(Self(unsafe {
            query.with_queries(|it| FeatureFilter::enabled(it, app_info))
        }))
    }

    /// The C ABI turns a panic into an abort. The hook would catch any other panic, and the test would pass.
    pub(super) extern "C" fn assert_accepted(&self, db: &RecipeDb, pipeline: &Id) {
        // Tests that inject I/O faults can make a recipe unreadable, which says nothing about the filter.
        let mut is_readable = true;
        let resolved = ResolvedPipeline::new(*pipeline, &mut |id| {
            is_readable &= db.entry(&id.0).is_ok();
            db.recipe(id)
        });
        match resolved {
            Ok(resolved) => {
                for requirement in resolved.requirements() {
                    assert!(
                        self.0.supports(&requirement),
                        "replay would skip {pipeline}, which {requirement}"
                    );
                }
            }
            Err(why) => assert!(!is_readable, "replay would reject {pipeline}: {why}"),
        }
    }
}
