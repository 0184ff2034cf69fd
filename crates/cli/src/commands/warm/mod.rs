//! `pipewarm warm`: recorded pipelines, compiled for this GPU without the game.
//!
//! The parent never loads Vulkan. A child replays as a program would, on several threads, so the
//! parent outlives a crash or a hang and can find its pipeline.
//!
//! | File | Job |
//! | --- | --- |
//! | `all`, `games` | Every app in turn, giving way to running games |
//! | `job`, `groups`, `gpu` | One app: what is compiled, on which devices and GPU |
//! | `supervisor`, `protocol`, `tally` | Running children, and what became of each pipeline |
//! | `child`, `device` | The compiling |

mod all;
mod args;
mod child;
mod device;
mod games;
mod gpu;
mod groups;
mod job;
mod protocol;
mod supervisor;
mod tally;

pub use args::Args;
pub use child::{ChildArgs, run_child};

use crate::failure::Failure;
use crate::output::Reply;
use gpu::Choice;
use groups::AsLaunched;
use job::{Job, last_launch};

pub fn run(args: &Args) -> Result<Reply, Failure> {
    if args.all {
        return all::run(args);
    }
    let job = if args.files.is_empty() {
        let (target, options) = (args.target.clone(), args.target.options());
        let (last, version) = (last_launch(&options), args.content_version);
        Job::of_app(target, &options, last, version, AsLaunched::Shipped)?
    } else {
        Job::of_files(args)?
    };
    let gpu = Choice::new(args.gpu.as_deref(), job.launch.gpu.as_ref());
    job.run(args, &gpu, None)
}
