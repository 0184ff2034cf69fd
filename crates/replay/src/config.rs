//! What the hook or `pipewarm warm` gives replay.

use std::sync::Arc;
use std::time::Duration;

use pipewarm_recipe::AppInfo;

use crate::db::{LazyDb, PipelineRef, ReplayStatus};
use crate::device_query::DeviceQuery;
use crate::progress::{NotReplayed, Outcome, Pace};
use crate::schedule::Selection;
use crate::shader_cache::ShaderCache;

/// Which recipes are replayed.
pub enum Scope {
    /// Those that belong to the running program, under the crash guard.
    Program {
        /// The program's file name.
        executable: String,
        /// Whether the program named the database's files itself, so that all in them is its own.
        owns_files: bool,
    },
    /// These, in a process that is expendable. What the guard keeps from a program is tried too.
    Tool(Vec<PipelineRef>),
}

/// What the program may change at any time.
#[derive(Clone, Debug, Default)]
pub struct Controls {
    pub paused: bool,
    pub pace: Pace,
    pub selection: Selection,
}

/// Hears what replay does. Each call comes on one of replay's threads, with no lock held.
pub trait Observer: Send + Sync {
    fn warn(&self, message: &str);
    /// A worker is about to give the driver this pipeline, or its parts.
    fn started(&self, pipeline: PipelineRef);
    /// The worker has put the pipeline back, if there is no outcome.
    fn finished(&self, pipeline: PipelineRef, outcome: Option<&Outcome>, time: Duration);
    /// The driver is in its first compile, when a compiler sets itself up. It is called very often.
    fn first_compile_is_running(&self) {}
}

pub struct Config {
    pub db: LazyDb,
    pub status: Arc<ReplayStatus>,
    /// `None` on a device without shader objects.
    pub shader_cache: Option<Arc<ShaderCache>>,
    pub query: DeviceQuery,
    pub app_info: AppInfo,
    /// `Err` if nothing is to be replayed. The program's compiles are then still given their cause.
    pub scope: Result<Scope, NotReplayed>,
    /// The workers at the background pace, or 0 for half of the machine's threads.
    pub threads: usize,
    /// A pipeline has hung once it has been given this long.
    pub timeout: Duration,
    pub observer: Box<dyn Observer>,
}
