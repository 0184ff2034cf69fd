//! The warming of one cache: which files, content version and GPU, and then the compiling.

use std::collections::HashSet;
use std::path::{self, PathBuf};
use std::time::{Duration, Instant, SystemTime};
use std::{env, fs, thread};

use pipewarm_ash::Options;
use pipewarm_replay::internal::{CacheName, Launch, NamedBy, Outcome, PipelineRef};

use super::args::Args;
use super::child;
use super::games::Games;
use super::gpu::Choice;
use super::groups::{self, AsLaunched, Group};
use super::protocol::Task;
use super::supervisor::Supervisor;
use super::tally::Tally;
use crate::contents::app_infos;
use crate::failure::{Failure, Status};
use crate::location::Target;
use crate::output::{Reply, note};
use crate::recordings::{Recordings, Source};
use crate::width::Width;

/// Mesa picks settings from drirc by the executable's name, and they change what it compiles.
const EXECUTABLE_VARIABLE: &str = "MESA_DRICONF_EXECUTABLE_OVERRIDE";

pub struct Job {
    pub target: Target,
    pub inputs: Recordings,
    /// The launch to stand in for.
    pub launch: Launch,
    as_launched: AsLaunched,
}

/// What a job compiles for one pointer width.
pub struct Pass {
    width: Width,
    /// The error says why nothing can be compiled for this width.
    gpu: Result<Choice, Failure>,
    pub groups: Vec<Group>,
    /// The pipelines whose program cannot be read.
    orphans: Vec<PipelineRef>,
}

impl Pass {
    fn pipelines(&self) -> impl Iterator<Item = &PipelineRef> {
        let grouped = self.groups.iter().flat_map(|group| &group.pipelines);
        grouped.chain(&self.orphans)
    }
}

/// The last launch and its time. A record that cannot be read is reported, and counts as none.
pub fn last_launch(options: &Options) -> Option<(Launch, SystemTime)> {
    Launch::last(options).unwrap_or_else(|error| {
        note(error);
        None
    })
}

impl Job {
    /// Warms from `files`, for the app that they name unless `args` name one.
    pub fn of_files(args: &Args) -> Result<Self, Failure> {
        let mut inputs = Recordings::gather(&args.files)?;
        let mut target = args.target.clone();
        match inputs.cache() {
            Ok(Some(cache)) => target.default_to(cache),
            Err(why) if target.location.app.is_none() => {
                return Err(Failure::bad_call(format!("{why}. Choose with --app")));
            }
            _ => {}
        }
        let options = target.options();
        inputs.add_app(&options)?;
        let last = last_launch(&options).map(|(launch, _)| launch);
        let mut launch = last.unwrap_or_else(|| guess_launch(&options, &inputs));

        let named = || inputs.sources.iter().filter(|it| it.cache.is_some());
        let highest = highest_version(&inputs, named()).map(|it| it.max(launch.content_version));
        set_version(&mut launch, args.content_version.or(highest));
        let files = named().flat_map(|it| &it.path).filter(|it| it.is_file());
        let files: Vec<PathBuf> = files.flat_map(path::absolute).collect();
        if !files.is_empty() {
            (launch.shipped, launch.named_by) = (files, NamedBy::Warm);
            launch.clone().save(&options)?;
        }
        Ok(Self::new(target, inputs, launch, AsLaunched::Nothing))
    }

    /// Warms from the app's own recipes, and from the files that were named for it last.
    pub fn of_app(
        target: Target,
        options: &Options,
        last: Option<(Launch, SystemTime)>,
        content_version: Option<u64>,
        as_launched: AsLaunched,
    ) -> Result<Self, Failure> {
        let mut files = last.as_ref().map_or(Vec::new(), |it| it.0.shipped.clone());
        // A game that has been uninstalled or moved is no failure.
        for file in files.extract_if(.., |file| !file.exists()) {
            note(format_args!("{} is no longer there", file.display()));
        }
        let mut inputs = Recordings::gather(&files)?;
        inputs.add_app(options)?;
        let (mut launch, time) =
            last.unwrap_or_else(|| (guess_launch(options, &inputs), SystemTime::now()));

        // A patch has replaced the file, and the next launch will have the file's version.
        let is_patched = |source: &&Source| {
            let modified = |path| fs::metadata(path).and_then(|it| it.modified()).ok();
            source.cache.is_some() && source.path.as_ref().and_then(modified) > Some(time)
        };
        let highest = highest_version(&inputs, inputs.sources.iter().filter(is_patched));
        let highest = highest.filter(|version| *version > launch.content_version);
        set_version(&mut launch, content_version.or(highest));
        Ok(Self::new(target, inputs, launch, as_launched))
    }

    fn new(target: Target, inputs: Recordings, launch: Launch, as_launched: AsLaunched) -> Self {
        Self {
            target,
            inputs,
            launch,
            as_launched,
        }
    }

    /// The last launch that had this width, or else the last.
    pub fn launch_of(&self, width: Width) -> Launch {
        let mut launch = self.launch.clone();
        let other = launch.other_width.take();
        if let Some(other) = other.filter(|it| Width::of(&it.gpu.identity) == Some(width)) {
            launch.gpu = Some(other.gpu);
            (launch.app_info, launch.executable) = (other.app_info, other.executable);
        }
        launch
    }

    pub fn pass(&self, width: Width, gpu: Result<Choice, Failure>) -> Pass {
        let launch = self.launch_of(width);
        let (groups, orphans) = groups::by_device(&self.inputs, &launch, self.as_launched);
        Pass {
            width,
            gpu,
            groups,
            orphans,
        }
    }

    /// Whether there is nothing to compile, and nothing to report.
    pub fn is_empty(&self, passes: &[Pass]) -> bool {
        passes.iter().flat_map(Pass::pipelines).next().is_none() && self.inputs.unusable.is_empty()
    }

    /// A width that cannot be compiled for fails the job, after the other has been compiled for.
    pub fn run(
        &self,
        args: &Args,
        passes: Vec<Pass>,
        games: Option<&Games>,
    ) -> Result<Reply, Failure> {
        let started = Instant::now();
        if let [Pass { gpu: Err(why), .. }] = passes.as_slice() {
            return Err(why.clone());
        }
        let distinct = |pass: &Pass| {
            let all: HashSet<_> = pass.pipelines().map(PipelineRef::pipeline).collect();
            all.len()
        };
        let mut tally = Tally::new(passes.iter().map(distinct).sum(), args.progress);
        let mut status = Status::Success;
        for pass in passes {
            tally.width = pass.width;
            let gpu = match &pass.gpu {
                Ok(gpu) => gpu,
                Err(failure) => {
                    status = failure.status;
                    for pipeline in pass.pipelines() {
                        tally.add(*pipeline, Outcome::Skipped(failure.to_string()));
                    }
                    continue;
                }
            };
            for pipeline in pass.orphans {
                let why = "the record of its program is missing or damaged";
                tally.add(pipeline, Outcome::Failed(why.to_owned()));
            }
            for group in pass.groups {
                self.compile(args, group, gpu, &mut tally, games)?;
            }
        }
        let cache = CacheName {
            app: self.target.location.app().to_owned(),
            name: self.target.name().to_owned(),
        };
        let mut reply = tally.reply(&cache, &self.inputs, started.elapsed());
        reply.status = reply.status.max(status);
        Ok(reply)
    }

    /// Compiles one group, for the width that `tally` is counting.
    fn compile(
        &self,
        args: &Args,
        group: Group,
        gpu: &Choice,
        tally: &mut Tally,
        games: Option<&Games>,
    ) -> Result<(), Failure> {
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let is_set = env::var_os(EXECUTABLE_VARIABLE).is_some();
        let executable = group.executable.filter(|it| !is_set && !it.contains('\0'));
        let (width, shards) = (tally.width, &self.launch.shipped_shards);
        let command = || {
            let mut command = child::command(width, &self.target, &self.inputs.packs, shards)?;
            command.envs(executable.iter().map(|name| (EXECUTABLE_VARIABLE, name)));
            Ok(command)
        };
        let task = Task {
            app_info: group.app_info,
            gpu: gpu.clone(),
            limits: self.launch.limits,
            pipelines: group.pipelines,
            fatal: Vec::new(),
            threads: args.threads.map_or_else(cores, usize::from),
            timeout: Duration::from_secs(args.timeout),
        };
        let mut supervisor = Supervisor {
            command: &command,
            tally,
            games,
        };
        supervisor.run(task)
    }
}

/// With no record of a launch, the content version is the one that was recorded last.
fn guess_launch(options: &Options, inputs: &Recordings) -> Launch {
    let latest = (inputs.indexes()).find_map(|it| it.pipelines.iter().max_by_key(|it| it.1));
    let recorded = app_infos(&inputs.db, latest.map(|it| &it.0)).into_values();
    Launch {
        content_version: recorded.map(|it| it.1.content_version).max().unwrap_or(0),
        ..Launch::new(options)
    }
}

fn highest_version<'a>(
    inputs: &Recordings,
    sources: impl Iterator<Item = &'a Source>,
) -> Option<u64> {
    let pipelines = sources.flat_map(|it| &it.index.pipelines).map(|it| &it.0);
    let recorded = app_infos(&inputs.db, pipelines).into_values();
    recorded.map(|(_, it)| it.content_version).max()
}

/// Another content version is another build, whose device the last launch does not show.
fn set_version(launch: &mut Launch, version: Option<u64>) {
    if let Some(version) = version.filter(|it| *it != launch.content_version) {
        (launch.content_version, launch.app_info) = (version, None);
        if let Some(other) = &mut launch.other_width {
            other.app_info = None;
        }
    }
}
