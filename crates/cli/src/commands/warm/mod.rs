//! `pipewarm warm`: recorded pipelines, compiled for this GPU without the game.
//!
//! The parent never loads Vulkan. A child replays as a program would, on several threads, so the
//! parent outlives a crash or a hang and can find its pipeline.
//!
//! | File | Job |
//! | --- | --- |
//! | `all`, `games` | Every app in turn, giving way to running games |
//! | `job`, `groups`, `gpu`, `widths` | One app: what is compiled, on which devices and GPU, and for which pointer widths |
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
mod widths;

pub use args::Args;
pub use child::{ChildArgs, run_child};

use crate::failure::Failure;
use crate::output::Reply;
use crate::width::Width;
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
    let chosen = match args.bits {
        Some(width) => vec![width],
        None => widths::choose(&job.target.options(), &job.launch, &job.inputs)?,
    };
    let pass = |width| {
        let last = job.launch_of(width).gpu;
        let choice = Choice::new(args.gpu.as_deref(), last.as_ref());
        // Listing shows whether another width's command and driver are there at all.
        let gpu = match width {
            Width::OWN => Ok(choice),
            _ => widths::list_gpus(width).map(|_| choice),
        };
        job.pass(width, gpu)
    };
    job.run(args, chosen.into_iter().map(pass).collect(), None)
}
