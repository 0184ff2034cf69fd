//! The numbered pipelines, on the real drivers.

use std::collections::HashSet;
use std::{fs, slice};

use ash::vk;
use pipewarm_workload::{Gpu, GpuOptions, PipelineInfo, Target, Workload};
use xtask::drivers::Driver::{Lavapipe, Radv22, Radv25};
use xtask::harness::{child, on_driver, on_drivers, role};

/// A workload and a cache on a device.
struct Engine<'a> {
    device: &'a ash::Device,
    workload: Workload,
    cache: vk::PipelineCache,
}

impl<'a> Engine<'a> {
    fn new(gpu: &'a Gpu, data: Option<&[u8]>) -> Self {
        let info = vk::PipelineCacheCreateInfo::default();
        let info = data.map_or(info, |data| info.initial_data(data));
        let device = gpu.device();
        // SAFETY: the borrow keeps the device alive, and `data` is what the same driver wrote.
        unsafe {
            let cache = device.create_pipeline_cache(&info, None).unwrap();
            Self {
                device,
                workload: Workload::new(device).unwrap(),
                cache,
            }
        }
    }

    /// Creates pipeline `k`, and says whether the cache had it.
    fn hits(&self, k: u32) -> bool {
        self.workload.describe(k, |info| self.hits_on(info))
    }

    fn hits_on(&self, info: PipelineInfo<'_>) -> bool {
        let mut feedback = vk::PipelineCreationFeedback::default();
        let mut link = vk::PipelineCreationFeedbackCreateInfo::default()
            .pipeline_creation_feedback(&mut feedback);
        // SAFETY: the create info is valid, and the pipeline is never used.
        unsafe {
            let pipelines = match info {
                PipelineInfo::Graphics { info, .. } => self.device.create_graphics_pipelines(
                    self.cache,
                    &[info.push_next(&mut link)],
                    None,
                ),
                PipelineInfo::Compute(info) => self.device.create_compute_pipelines(
                    self.cache,
                    &[info.push_next(&mut link)],
                    None,
                ),
            };
            self.device.destroy_pipeline(pipelines.unwrap()[0], None);
        }
        assert!(
            feedback
                .flags
                .contains(vk::PipelineCreationFeedbackFlags::VALID)
        );
        feedback
            .flags
            .contains(vk::PipelineCreationFeedbackFlags::APPLICATION_PIPELINE_CACHE_HIT)
    }

    fn data(&self) -> Vec<u8> {
        // SAFETY: the cache was created on this device, and is alive.
        unsafe { self.device.get_pipeline_cache_data(self.cache) }.unwrap()
    }
}

impl Drop for Engine<'_> {
    fn drop(&mut self) {
        // SAFETY: the cache is owned here, and no call is using it.
        unsafe { self.device.destroy_pipeline_cache(self.cache, None) };
    }
}

/// Consecutive pipeline numbers, and a graphics and a compute pipeline that differ from 0 and 3 in each higher bit.
fn sample() -> impl Iterator<Item = u32> {
    (0..64)
        .chain((6..32).flat_map(|bit| [1 << bit, 1 << bit | 3]))
        .chain([u32::MAX - 1, u32::MAX])
}

#[test]
fn every_pipeline_misses_in_a_cache_of_the_others_and_adds_code_of_its_own() {
    on_drivers(&[Radv25, Radv22], |_| {
        let gpu = Gpu::new(&GpuOptions::default()).unwrap();
        let engine = Engine::new(&gpu, None);
        let mut size = 0;
        for k in sample() {
            assert!(
                !engine.hits(k),
                "pipeline {k} is the same as an earlier one"
            );
            // Mesa 25 stores equal machine code once, which would add only a short entry.
            let before = std::mem::replace(&mut size, engine.data().len());
            assert!(
                size > before + 1000,
                "pipeline {k} added only {} bytes",
                size - before
            );
        }
        assert!(sample().all(|k| engine.hits(k)));
    });
}

#[test]
fn another_process_makes_the_same_pipelines() {
    if let Some(path) = role() {
        let gpu = Gpu::new(&GpuOptions::default()).unwrap();
        let engine = Engine::new(&gpu, None);
        assert!((0..20).all(|k| !engine.hits(k)));
        return fs::write(path, engine.data()).unwrap();
    }
    on_drivers(&[Radv25, Radv22], |_| {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("blob");
        assert!(child(path.to_str().unwrap()).status().unwrap().success());

        let gpu = Gpu::new(&GpuOptions::default()).unwrap();
        let engine = Engine::new(&gpu, Some(&fs::read(path).unwrap()));
        assert!((0..20).rev().all(|k| engine.hits(k)));
        assert!(!engine.hits(20));
    });
}

#[test]
fn validation_is_silent_on_vulkan_1_3_and_on_plain_1_0() {
    on_drivers(&[Radv25, Radv22, Lavapipe], |_| {
        for plain in [false, true] {
            let gpu = Gpu::new(&GpuOptions::default().validation(true).plain(plain)).unwrap();
            let engine = Engine::new(&gpu, None);
            for k in 0..20 {
                // SAFETY: the cache is this device's, and the pipeline is never used.
                unsafe {
                    gpu.device()
                        .destroy_pipeline(engine.workload.create(k, engine.cache).unwrap(), None)
                };
            }
            drop(engine);
            assert_eq!(gpu.finish(), [""; 0]);
        }
    });
}

#[test]
fn every_combination_is_valid_and_distinct_on_either_target() {
    on_drivers(&[Radv25, Radv22], |_| {
        let gpu = Gpu::new(&GpuOptions::default().validation(true)).unwrap();
        for target in [Target::RenderPass, Target::DynamicRendering] {
            let engine = Engine::new(&gpu, None);
            for (vertex, fragment) in [0, 7, u32::MAX]
                .into_iter()
                .flat_map(|v| [0, 4, u32::MAX].map(|f| (v, f)))
            {
                engine
                    .workload
                    .combination(vertex, fragment, target, |info, parts| {
                        assert!(!engine.hits_on(PipelineInfo::Graphics { info, parts }));
                    });
            }
        }
        assert_eq!(gpu.finish(), [""; 0]);
    });
}

#[test]
fn three_in_four_are_graphics_pipelines_that_share_vertex_shaders() {
    on_driver(Radv25, || {
        let gpu = Gpu::new(&GpuOptions::default()).unwrap();
        let engine = Engine::new(&gpu, None);
        let parts = |k| {
            engine.workload.describe(k, |info| match info {
                PipelineInfo::Graphics { parts, .. } => Some(parts),
                PipelineInfo::Compute(_) => None,
            })
        };
        let graphics: Vec<_> = (0..200).filter_map(parts).collect();
        let distinct = [0, 1, 2, 3].map(|part| {
            graphics
                .iter()
                .map(|keys| keys[part])
                .collect::<HashSet<_>>()
                .len()
        });
        assert_eq!((graphics.len(), distinct), (150, [2, 16, 150, 2]));
    });
}

/// The state of each library part, as text.
fn part_states(info: &vk::GraphicsPipelineCreateInfo<'_>) -> [String; 4] {
    // SAFETY: the workload's create infos are complete, with two specialized stages and one attachment.
    unsafe {
        let constants = |stage| {
            let specialization = &*(*info.p_stages.add(stage)).p_specialization_info;
            slice::from_raw_parts(specialization.p_data.cast::<u8>(), specialization.data_size)
        };
        let input = &*info.p_vertex_input_state;
        let attributes = slice::from_raw_parts(
            input.p_vertex_attribute_descriptions,
            input.vertex_attribute_description_count as usize,
        );
        let pass = info.render_pass;
        [
            format!(
                "{:?}",
                (
                    attributes,
                    *input.p_vertex_binding_descriptions,
                    *info.p_input_assembly_state
                )
            ),
            format!(
                "{:?}",
                (
                    pass,
                    constants(0),
                    *info.p_rasterization_state,
                    *info.p_viewport_state
                )
            ),
            format!(
                "{:?}",
                (
                    pass,
                    constants(1),
                    *info.p_depth_stencil_state,
                    *info.p_multisample_state
                )
            ),
            format!(
                "{:?}",
                (
                    pass,
                    *(*info.p_color_blend_state).p_attachments,
                    *info.p_multisample_state
                )
            ),
        ]
    }
}

#[test]
fn part_keys_are_equal_exactly_when_the_state_is() {
    on_driver(Radv25, || {
        let gpu = Gpu::new(&GpuOptions::default()).unwrap();
        let engine = Engine::new(&gpu, None);
        let mut all = Vec::new();
        for target in [Target::RenderPass, Target::DynamicRendering] {
            for (vertex, fragment) in (0..20).flat_map(|v| (0..20).map(move |f| (v, f))) {
                all.push(
                    engine
                        .workload
                        .combination(vertex, fragment, target, |info, keys| {
                            (keys, part_states(info))
                        }),
                );
            }
        }
        for part in 0..4 {
            let pairs: HashSet<_> = all
                .iter()
                .map(|(keys, states)| (keys[part], &states[part]))
                .collect();
            let (keys, states): (HashSet<_>, HashSet<_>) = pairs.iter().copied().unzip();
            assert_eq!(
                (keys.len(), states.len()),
                (pairs.len(), pairs.len()),
                "part {part}"
            );
        }
    });
}
