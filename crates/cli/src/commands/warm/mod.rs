//! `pipewarm warm`: recorded pipelines, compiled for this GPU without the game.
//!
//! The parent never loads Vulkan. Each child compiles one pipeline at a time, so a crash or a hang
//! has one suspect.

mod args;
mod child;
mod device;
mod pool;
mod protocol;
mod tally;

use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

pub use args::Args;
pub use child::{ChildArgs, run_child};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use pipewarm_hook::recipes::{Library, Link, Outcome};

use crate::failure::Failure;
use crate::output::Reply;
use crate::recordings::Recordings;
use pool::Pool;
use tally::Tally;

pub fn run(args: &Args) -> Result<Reply, Failure> {
    let started = Instant::now();
    let mut library = Library::of_app(&args.target.options())?;
    let inputs = Recordings::gather(&args.files, &mut library);
    let links = library.links();
    let recorded = || {
        let [_, program] = library.follow(library.latest()?).ok()?;
        Some(library.program(program).ok()?.content_version)
    };
    let content_version = args.content_version.or_else(recorded).unwrap_or(0);

    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} pipelines, {eta} left");
    let bar = ProgressBar::new(links.len() as u64)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear);
    let tally = Mutex::new(Tally::new(bar));
    let cores = || thread::available_parallelism().map_or(1, usize::from);
    for group in by_program(links) {
        let program = group
            .iter()
            .find_map(|link| Some(library.follow(*link).ok()?[1]));
        let Some(program) = program.filter(|id| library.program(*id).is_ok()) else {
            let lost =
                Outcome::Failed("the record of its program is missing or damaged".to_owned());
            group
                .iter()
                .for_each(|link| tally::lock(&tally).add(*link, lost.clone(), true));
            continue;
        };
        let pool = Pool {
            command: &|| child::command(&args.target, content_version, program, &inputs.packs),
            timeout: Duration::from_secs(args.timeout),
            tally: &tally,
        };
        pool.run(group, args.threads.map_or_else(cores, usize::from))?;
    }
    Ok(tally::lock(&tally).reply(&inputs, started.elapsed()))
}

/// Each program's links, in their order. Each program gets devices of its own.
fn by_program(links: Vec<Link>) -> Vec<Vec<Link>> {
    let mut groups = Vec::<Vec<Link>>::new();
    for link in links {
        match groups
            .iter_mut()
            .find(|group| group[0].program() == link.program())
        {
            Some(group) => group.push(link),
            None => groups.push(vec![link]),
        }
    }
    groups
}
