//! A Vulkan layer beneath pipewarm, which logs what reaches the driver and injects faults there.
//!
//! It counts the driver's real compiles, whatever pipewarm says of them. It is for Linux, and sees
//! shader objects and every kind of pipeline, unless its creation is deferred.
//!
//! ```no_run
//! # fn main() -> anyhow::Result<()> {
//! use xtask::drivers::Driver;
//! use xtask::fault_layer::{Call, Fault, FaultLayer, Pick};
//!
//! let mut game = Driver::Radv25.command("game")?;
//! // Leave this out for a program that has the hook, and for `pipewarm warm`.
//! xtask::layer::enable(&mut game, "caches".as_ref(), "game")?;
//! let below = FaultLayer::new()?.inject(Fault::Abort, Call::Pipeline, Pick::Constant(7));
//! below.enable(&mut game)?;
//! game.status()?;
//! assert_eq!(below.faults_reached(), 1);
//! assert!(below.compiles().iter().all(|compile| compile.is_pipewarms()));
//! # Ok(()) }
//! ```

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use anyhow::Result;
use tempfile::TempDir;

use crate::arch::Arch;
use crate::{cc, drivers};

/// The name by which the loader knows it.
pub const NAME: &str = "VK_LAYER_PIPEWARM_test_faults";

/// What happens at the start of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// `abort()`
    Abort,
    /// A write through a null pointer.
    Sigsegv,
    /// The calling thread gets `SIGTERM`, once in each process.
    Sigterm,
    /// `exit(1)`, as LLVM does on a fatal error.
    Exit,
    /// The call never returns, and takes no CPU time.
    HangAsleep,
    /// The call never returns, and takes a core.
    HangSpinning,
    /// `VK_ERROR_OUT_OF_HOST_MEMORY`, once in each process.
    OutOfMemoryOnce,
    /// The call sleeps for this long first. Time for which the process is stopped does not count.
    Slow(Duration),
    /// A module or a layout gets the handle of a live one with the same [`Event::id`], as Vulkan allows.
    EqualHandles,
    /// The driver gets zeros in place of a shader's binary.
    Garble,
}

/// A call that the layer sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    /// One create info of a graphics, compute or ray-tracing pipeline.
    Pipeline,
    /// One create info of `vkCreateShadersEXT` that has SPIR-V.
    Shader,
    /// One that has a binary. The layer aborts if that is not aligned.
    ShaderFromBinary,
    /// `vkGetShaderBinaryDataEXT`. Its constant is 1 if it asks for more than the size.
    ReadShader,
    /// `vkCreateShaderModule`
    Module,
    /// `vkCreatePipelineLayout`
    Layout,
    /// `vkCreatePipelineCache`. Its constant is 1 if it is given data.
    CreateCache,
    /// `vkGetPipelineCacheData`. Its constant is 1 if it asks for more than the size.
    ReadCache,
    /// `vkDestroyPipeline`
    DestroyPipeline,
    /// `vkDestroyDevice`
    DestroyDevice,
    /// An exit handler that was registered during the first compile, as LLVM's are. It takes no fault.
    Teardown,
}

/// Which calls of a kind get a fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pick {
    /// All of them.
    Any,
    /// Those with this [`Event::constant`].
    Constant(u32),
    /// Those with this [`Event::id`], which an earlier run's log gives.
    Id(u64),
}

/// How far a call had come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// It has reached the layer.
    Began,
    /// A fault is about to be injected.
    Faulted,
    /// It is about to return.
    Ended,
}

/// One line of the log.
#[derive(Clone, Debug)]
pub struct Event {
    /// How far the call had come.
    pub stage: Stage,
    /// Which call it is.
    pub call: Call,
    /// The calling process.
    pub process: u32,
    /// The first 15 bytes of the calling thread's name.
    pub thread: String,
    /// When the call began, on `CLOCK_MONOTONIC`.
    pub started: Duration,
    /// How long it had taken by then. The pipelines of a batch each have the whole batch's time.
    pub duration: Duration,
    /// A hash that is the same in every process: of a module's code; of a layout's push constants and
    /// number of sets; of a pipeline's shaders, constants, layout and libraries, but not its other state.
    pub id: u64,
    /// Specialization constant 0 of a pipeline's last stage that has one. A sample pipeline's is its number.
    pub constant: u32,
    /// What was created or is being destroyed, or 0.
    pub handle: u64,
    /// The `VkResult`, once the call has ended.
    pub result: i32,
    /// Whether a pipeline that has ended was really compiled. RADV's and PanVK's feedback says so, and on other
    /// drivers the growth of the cache that was passed, which is exact only if no other thread is using it.
    /// A pipeline with no cache counts as compiled, and a fast link or a library with no shader never does.
    pub compiled: bool,
    /// The handles of the libraries that a pipeline links.
    pub libraries: Vec<u64>,
}

impl Event {
    /// Whether one of pipewarm's own threads made the call.
    pub fn is_pipewarms(&self) -> bool {
        self.thread.starts_with("pipewarm-")
    }

    fn parse(line: &str) -> Option<Self> {
        use Call::*;
        fn named<T: std::fmt::Debug, const N: usize>(all: [T; N], name: &str) -> Option<T> {
            all.into_iter().find(|each| format!("{each:?}") == name)
        }
        let calls = [
            Pipeline,
            Shader,
            ShaderFromBinary,
            ReadShader,
            Module,
            Layout,
            CreateCache,
            ReadCache,
            DestroyPipeline,
            DestroyDevice,
            Teardown,
        ];
        let mut fields = line.split('\t');
        Some(Self {
            stage: named([Stage::Began, Stage::Faulted, Stage::Ended], fields.next()?)?,
            call: named(calls, fields.next()?)?,
            process: fields.next()?.parse().ok()?,
            thread: fields.next()?.to_owned(),
            started: Duration::from_nanos(fields.next()?.parse().ok()?),
            duration: Duration::from_nanos(fields.next()?.parse().ok()?),
            id: fields.next()?.parse().ok()?,
            constant: fields.next()?.parse().ok()?,
            handle: fields.next()?.parse().ok()?,
            result: fields.next()?.parse().ok()?,
            compiled: fields.next()? == "1",
            libraries: fields.map(|it| it.parse().ok()).collect::<Option<_>>()?,
        })
    }
}

/// The faults to inject, and one log for every command that it is enabled for.
pub struct FaultLayer {
    dir: TempDir,
    manifests: Vec<PathBuf>,
    faults: String,
}

impl FaultLayer {
    /// A layer that only logs.
    ///
    /// # Errors
    ///
    /// It could not be built, or there is no folder for its log.
    pub fn new() -> Result<Self> {
        Self::for_arch(None)
    }

    /// As [`FaultLayer::new`], for the programs of `arch`, or else of this machine. For i686 it serves both.
    ///
    /// # Errors
    ///
    /// As for [`FaultLayer::new`].
    pub fn for_arch(arch: Option<Arch>) -> Result<Self> {
        let builds: &[_] = match arch {
            Some(Arch::I686) => &[(None, "64"), (arch, "32")],
            _ => &[(arch, "64")],
        };
        let mut this = Self {
            dir: tempfile::tempdir()?,
            manifests: Vec::new(),
            faults: String::new(),
        };
        let (headers, flags) = (
            drivers::newer_include_dir()?,
            ["-shared", "-fPIC", "-Wl,-z,nodelete"],
        );
        for (arch, bits) in builds {
            let library = cc::build_for(
                *arch,
                "fault_layer.c",
                "libfault_layer.so",
                &headers,
                &flags,
            )?;
            let manifest = serde_json::json!({
                "file_format_version": "1.2.1",
                "layer": {
                    "name": NAME,
                    "type": "GLOBAL",
                    "library_path": library,
                    "library_arch": bits,
                    "api_version": "1.4.309",
                    "implementation_version": "1",
                    "description": "Logs calls and injects faults, for pipewarm's tests",
                },
            });
            let path = this.dir.path().join(format!("fault_layer_{bits}.json"));
            fs::write(&path, manifest.to_string())?;
            this.manifests.push(path);
        }
        fs::write(this.log(), "")?;
        Ok(this)
    }

    /// Adds a fault. There can be 16.
    #[must_use]
    pub fn inject(mut self, fault: Fault, call: Call, pick: Pick) -> Self {
        let fault = match fault {
            Fault::Slow(time) => format!("Slow {}", time.as_millis()),
            _ => format!("{fault:?} 0"),
        };
        let pick = match pick {
            Pick::Any => "Any 0".to_owned(),
            Pick::Constant(constant) => format!("Constant {constant}"),
            Pick::Id(id) => format!("Id {id}"),
        };
        self.faults += &format!("{fault} {call:?} {pick} ");
        self
    }

    /// Turns it on for `command`, beneath the layers that it has so far. Call this last.
    ///
    /// # Errors
    ///
    /// The temporary folder's path cannot be part of a search path.
    pub fn enable(&self, command: &mut Command) -> Result<()> {
        // Older loaders order layers by the search path, and newer ones by the list of names.
        for manifest in &self.manifests {
            append(command, "VK_LAYER_PATH", manifest.clone())?;
        }
        append(command, "VK_INSTANCE_LAYERS", NAME.into())?;
        command
            .env("FAULT_LAYER_LOG", self.log())
            .env("FAULT_LAYER_FAULTS", &self.faults);
        Ok(())
    }

    /// All that has been logged so far, in order.
    ///
    /// # Panics
    ///
    /// If the log is gone or garbled.
    pub fn events(&self) -> Vec<Event> {
        let log = fs::read_to_string(self.log()).expect("the fault layer's log is gone");
        let lines = log.split_inclusive('\n');
        lines
            .filter_map(|line| line.strip_suffix('\n'))
            .map(|line| Event::parse(line).unwrap_or_else(|| panic!("garbled: {line:?}")))
            .collect()
    }

    /// The calls of one kind that have returned.
    pub fn ended(&self, call: Call) -> Vec<Event> {
        let mut events = self.events();
        events.retain(|event| event.stage == Stage::Ended && event.call == call);
        events
    }

    /// The pipelines and shader objects that the driver really compiled.
    pub fn compiles(&self) -> Vec<Event> {
        let mut events = self.events();
        events.retain(|event| event.stage == Stage::Ended && event.compiled);
        events
    }

    /// How many times a fault was injected.
    pub fn faults_reached(&self) -> usize {
        let events = self.events().into_iter();
        events.filter(|event| event.stage == Stage::Faulted).count()
    }

    /// The log's file, which the variable `FAULT_LAYER_LOG` names.
    pub fn log(&self) -> PathBuf {
        self.dir.path().join("log")
    }
}

fn append(command: &mut Command, variable: &str, last: PathBuf) -> Result<()> {
    let list = match command.get_envs().find(|(name, _)| *name == variable) {
        Some((_, value)) => value.map(OsString::from),
        None => env::var_os(variable),
    };
    let list = list.iter().flat_map(env::split_paths).chain([last]);
    command.env(variable, env::join_paths(list)?);
    Ok(())
}
