//! Graphics pipelines from separately compiled parts (`VK_EXT_graphics_pipeline_library`).
//!
//! A *part* is a pipeline library that holds one of the four subsets of state.
//!
//! | File | Job |
//! | --- | --- |
//! | `subset_of` | Which part each flag, chained structure and dynamic state belongs to |
//! | `split` | Whether a create info can be split, and the create info of each part |
//! | `variant` | What the linker adds to the engine's key for a part |
//! | `pipelines` | The driver calls, and the pipelines that they make |
//! | `once_map` | Making each part and combination once |
//! | `combination` | What the engine holds, and swapping what is behind it |
//! | `frames` | Destroying a pipeline once no frame can be using it |
//! | `optimizer` | The background thread |

mod combination;
mod error;
mod frames;
mod once_map;
mod optimizer;
mod pipelines;
mod split;
mod subset_of;
mod variant;

use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use ash::vk;
use pipewarm_core::rules::Features;
use pipewarm_core::subsets::{self, Subsets};
use pipewarm_store::internal::sync::Rank;

use crate::vk::create::CacheSource;
use crate::vk::feedback;
use combination::Combination;
pub use combination::{LinkState, LinkedPipeline};
pub use error::LinkError;
use frames::DeletionQueue;
pub use frames::Frame;
use once_map::OnceMap;
use optimizer::Optimizer;
use pipelines::{Link, Part, Pipeline};
use split::Split;
use variant::Variant;

/// Makes graphics pipelines that are usable at once, by linking parts that were compiled before.
///
/// An optimised link follows in the background and takes the fast one's place. Where the device
/// cannot link fast, the same calls make whole pipelines. It is `Send + Sync`.
///
/// ```no_run
/// # use ash::vk;
/// # fn run(cache: pipewarm_ash::PipelineCache, instance: ash::Instance, gpu: vk::PhysicalDevice,
/// #     device: ash::Device, commands: vk::CommandBuffer, info: vk::GraphicsPipelineCreateInfo<'_>,
/// #     keys: [u64; 4]) -> Result<(), pipewarm_ash::LinkError> {
/// let linker = unsafe { cache.linker(&instance, gpu) };
/// let pipeline = unsafe { linker.link(&info, keys) }?;
///
/// let frame = linker.begin_frame();
/// unsafe { device.cmd_bind_pipeline(commands, vk::PipelineBindPoint::GRAPHICS, pipeline.handle()) };
/// // Later, once that frame's fence has signalled:
/// unsafe { linker.frames_finished(frame) };
/// # Ok(()) }
/// ```
///
/// # Keys
///
/// The engine names each part with a number, such as a hash. Equal keys must mean equal state. Each
/// key also covers the creation flags and the dynamic state of its part. Whatever else a part needs,
/// such as a chained structure, the linker tells apart by itself; but the four keys together name
/// the pipeline, so one of them must change with it.
///
/// | Index | Part | Its state |
/// | --- | --- | --- |
/// | 0 | Vertex input | Vertex input, input assembly |
/// | 1 | Pre-rasterization | Every stage but the fragment shader, layout, viewport, rasterization, tessellation, render pass and subpass or view mask |
/// | 2 | Fragment shader | Its stage, layout, depth and stencil, multisampling, render pass and subpass or view mask |
/// | 3 | Fragment output | Blending, multisampling, render pass and subpass or attachment formats |
///
/// Dropping the linker abandons the queued optimised links, waits for the one that is running, and
/// destroys every pipeline that it made.
pub struct Linker {
    /// This is `None` where pipelines are made whole. It is the first field, so that its thread
    /// ends before the others are dropped.
    optimizer: Option<Optimizer>,
    combinations: OnceMap<[u64; 4], Arc<Combination>>,
    parts: OnceMap<(Subsets, u64), Arc<OnceMap<Variant, Part>>>,
    frames: Arc<DeletionQueue>,
    source: Arc<dyn CacheSource>,
}

/// The parts of one pipeline.
struct Parts {
    libraries: Vec<Arc<Pipeline>>,
    /// Whether no shader had to be compiled, or `None` without creation feedback.
    hit: Option<bool>,
    /// Whether the cache lacked one of the parts, now or earlier in this run.
    any_new: bool,
}

impl Linker {
    /// # Safety
    ///
    /// As for [`PipelineCache::linker`](crate::PipelineCache::linker).
    pub(crate) unsafe fn new(
        source: Arc<dyn CacheSource>,
        instance: &ash::Instance,
        gpu: vk::PhysicalDevice,
    ) -> Self {
        let mut libraries = vk::PhysicalDeviceGraphicsPipelineLibraryPropertiesEXT::default();
        if source
            .driver()
            .features
            .contains(Features::GRAPHICS_PIPELINE_LIBRARY)
        {
            let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut libraries);
            // SAFETY: the caller promises the device's own GPU, which has this structure's extension.
            unsafe { instance.get_physical_device_properties2(gpu, &mut properties) };
        }
        // Without independent interpolation, parts need matching decorations, which whole pipelines do not.
        let splits = libraries.graphics_pipeline_library_fast_linking != vk::FALSE
            && libraries.graphics_pipeline_library_independent_interpolation_decoration
                != vk::FALSE;
        let optimizer = if splits {
            Optimizer::start(&source)
        } else {
            None
        };
        Self {
            optimizer,
            combinations: OnceMap::new(Rank::LinkerCombination),
            parts: OnceMap::new(Rank::LinkerPart),
            frames: Arc::new(DeletionQueue::new()),
            source,
        }
    }

    /// Whether pipelines are linked from parts. If not, each is compiled whole.
    pub fn uses_libraries(&self) -> bool {
        self.optimizer.is_some()
    }

    /// The pipeline with these [keys](Linker#keys), made from `info` unless the linker has it.
    ///
    /// Parts that are missing are compiled first, each once even when threads ask together. A create
    /// info that cannot be split safely gives a whole pipeline. `info` and its chain are left as
    /// they are. A new pipeline counts once in the cache's [`Stats`](crate::Stats), as a hit if this
    /// call compiled no shader. Creation feedback that `info` asks for says the same, in every call.
    ///
    /// # Errors
    ///
    /// If `info` is not that of a complete pipeline, or the driver fails. Nothing is remembered of
    /// a failure: the next call tries again.
    ///
    /// # Safety
    ///
    /// - `info` is valid for `vkCreateGraphicsPipelines`, and equal keys mean equal state.
    /// - Its layout and render pass, and any libraries that it names, live until the linker is
    ///   dropped, or until every part and pipeline made with them has been released and
    ///   [`Linker::wait_idle`] has then returned (libraries: until the pipeline is destroyed).
    ///   Shader modules need only outlast the call.
    pub unsafe fn link(
        &self,
        info: &vk::GraphicsPipelineCreateInfo<'_>,
        keys: [u64; 4],
    ) -> Result<LinkedPipeline, LinkError> {
        let started = Instant::now();
        let (mut to_optimize, mut is_new) = (None, false);
        let combination = self.combinations.get_or_try_init(keys, || {
            is_new = true;
            // SAFETY: the caller promises that `info` is valid.
            let (pipeline, state) = match unsafe { self.split(info, Subsets::all()) }? {
                // SAFETY: the caller promises that `info` is valid.
                None => (
                    unsafe { pipelines::create_whole(&*self.source, info, keys) }?,
                    LinkState::Whole,
                ),
                Some(split) => {
                    // SAFETY: the caller promises that `info` is valid, and that its objects stay alive.
                    let (pipeline, pending) = unsafe { self.link_parts(&split, keys) }?;
                    to_optimize = pending;
                    match to_optimize {
                        Some(_) => (pipeline, LinkState::FastLinked),
                        None => (pipeline, LinkState::Optimized),
                    }
                }
            };
            Ok::<_, LinkError>(Combination::new(pipeline, state, &self.frames))
        })?;
        if !is_new {
            // SAFETY: the caller promises that `info` is valid.
            unsafe { feedback::write(info, Some(true), started.elapsed()) };
        }
        if let (Some(link), Some(optimizer)) = (to_optimize, &self.optimizer) {
            optimizer.push(link, &combination);
        }
        Ok(combination.shared())
    }

    /// Compiles the chosen parts ahead, so that [`Linker::link`] finds them. The other keys are
    /// ignored, and `info` needs only the state of those parts.
    ///
    /// It does nothing where `link` would make a whole pipeline, and skips a part that `info` has no
    /// use for, such as the vertex input of a mesh shader. Under dynamic rendering, give the depth
    /// and stencil formats with a fragment shader: without them its depth state is ignored.
    ///
    /// # Errors
    ///
    /// As for [`Linker::link`], and if `parts` is empty or has unknown bits.
    ///
    /// # Safety
    ///
    /// As for [`Linker::link`], except that state outside `parts` may be null or absent.
    pub unsafe fn prepare(
        &self,
        info: &vk::GraphicsPipelineCreateInfo<'_>,
        keys: [u64; 4],
        parts: Subsets,
    ) -> Result<(), LinkError> {
        let (started, parts) = (Instant::now(), subsets::own(Some(parts), 0, None, 0)?);
        // SAFETY: the caller promises that `info` is valid for `parts`.
        unsafe {
            let hit = match self.split(info, parts)? {
                Some(split) => self.compile_parts(&split, keys)?.hit,
                None => None,
            };
            feedback::write(info, hit, started.elapsed());
        }
        Ok(())
    }

    /// Waits until no optimised link is queued or running. Before closing the cache, this gets
    /// them all saved.
    pub fn wait_idle(&self) {
        if let Some(optimizer) = &self.optimizer {
            optimizer.wait_idle();
        }
    }

    /// Starts a frame. Call it before reading any [`LinkedPipeline::handle`] for that frame.
    pub fn begin_frame(&self) -> Frame {
        self.frames.begin()
    }

    /// Destroys the replaced and released pipelines that no frame after `frame` can have seen.
    /// Without this call they last until the linker is dropped.
    ///
    /// # Safety
    ///
    /// `frame` is this linker's. The GPU has finished it and all earlier work, and no handle or
    /// command buffer from before the next frame began is used again.
    pub unsafe fn frames_finished(&self, frame: Frame) {
        self.frames.finished(frame);
    }

    /// Gives up a pipeline and its optimised link. Its handle becomes null, and it is destroyed
    /// when the frames begun so far have finished. Its parts stay.
    pub fn release_pipeline(&self, keys: [u64; 4]) {
        self.combinations.remove(&keys);
    }

    /// [`Linker::release_pipeline`] for every pipeline.
    pub fn release_all_pipelines(&self) {
        self.combinations.clear();
    }

    /// Gives up the part with this key, of each kind in `parts`. Pipelines made from it go on
    /// working: Vulkan requires a library to outlive them, so it is destroyed with the last one.
    pub fn release_part(&self, parts: Subsets, key: u64) {
        for subset in parts {
            self.parts.remove(&(subset, key));
        }
    }

    /// [`Linker::release_part`] for every part.
    pub fn release_all_parts(&self) {
        self.parts.clear();
    }

    /// Returns `None` if the pipeline has to be made whole.
    ///
    /// # Safety
    ///
    /// As for [`Linker::prepare`].
    unsafe fn split<'a>(
        &self,
        info: &'a vk::GraphicsPipelineCreateInfo<'a>,
        wanted: Subsets,
    ) -> Result<Option<Split<'a>>, LinkError> {
        // SAFETY: the caller promises that `info` is valid for the `wanted` parts.
        Ok(unsafe { Split::new(info, wanted) }?.filter(|_| self.uses_libraries()))
    }

    /// # Safety
    ///
    /// As for [`Linker::prepare`].
    unsafe fn compile_parts(&self, split: &Split<'_>, keys: [u64; 4]) -> Result<Parts, vk::Result> {
        let mut parts = Parts {
            libraries: Vec::with_capacity(keys.len()),
            hit: Some(true),
            any_new: false,
        };
        for (subset, key) in split.parts(keys) {
            let no_variants = || Ok::<_, Infallible>(Arc::new(OnceMap::new(Rank::LinkerPart)));
            let Ok(variants) = self.parts.get_or_try_init((subset, key), no_variants);
            let part = variants.get_or_try_init(Variant::of(split, subset), || {
                // SAFETY: the caller promises valid state for the parts in `split`.
                let part = unsafe { pipelines::create_part(&*self.source, split, subset, key) }?;
                parts.hit = parts.hit.zip(part.hit).map(|(so_far, hit)| so_far && hit);
                Ok::<_, vk::Result>(part)
            })?;
            parts.any_new |= part.is_new;
            parts.libraries.push(part.library);
        }
        Ok(parts)
    }

    /// Returns a usable pipeline and, unless that is already optimised, the link still to be made.
    ///
    /// # Safety
    ///
    /// As for [`Linker::link`].
    unsafe fn link_parts(
        &self,
        split: &Split<'_>,
        keys: [u64; 4],
    ) -> Result<(Pipeline, Option<Link>), vk::Result> {
        let started = Instant::now();
        // SAFETY: the caller promises valid state for the parts in `split`.
        let Parts {
            libraries,
            hit,
            any_new,
        } = unsafe { self.compile_parts(split, keys) }?;
        // SAFETY: the parts are those of a complete pipeline, and the caller keeps its objects alive.
        let link = unsafe { Link::new(split, libraries, keys) };
        // No earlier run can have linked a part that is new. Asking is not free either: for newly
        // compiled parts, RADV takes many times longer to say no than to link fast.
        let may_be_cached = !any_new
            && self
                .source
                .driver()
                .features
                .contains(Features::CACHE_CONTROL);
        let linked = if may_be_cached && let Ok(optimized) = link.cached(&*self.source) {
            (optimized, None)
        } else {
            (link.fast(&*self.source)?, Some(link))
        };
        self.source.driver().counters.count(&[hit]);
        // SAFETY: the caller promises that the create info behind `split` is valid.
        unsafe { feedback::write(split.info, hit, started.elapsed()) };
        Ok(linked)
    }
}

impl fmt::Debug for Linker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Linker")
            .field("uses_libraries", &self.uses_libraries())
            .finish_non_exhaustive()
    }
}
