//! A program that creates each kind of pipeline, and passes its code in each way.

use std::ptr;

use ash::vk::{
    self, GraphicsPipelineLibraryFlagsEXT as Subset, PipelineCreateFlags as Flags,
    ShaderStageFlags as Stage,
};
use ash::{ext, khr};
use pipewarm_recipe::AppInfo;

use crate::spirv;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Module,
    Inline,
    /// By identifier, and with a module if the driver would have to compile, as vkd3d-proton does.
    IdentifierOrModule,
    /// By identifier, or else inline, as DXVK does.
    IdentifierOrInline,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Graphics,
    Compute,
    RayTracing,
    /// Two graphics libraries and their link.
    FastLink,
    OptimisedLink,
    /// A ray-tracing library and its link.
    RayTracingLink,
}

pub type Case = (Way, Kind);

/// A case's index is in its code and is its specialization constant, so no case warms another.
pub fn cases() -> Vec<Case> {
    use {Kind::*, Way::*};
    let kinds = [
        Graphics,
        Compute,
        RayTracing,
        FastLink,
        OptimisedLink,
        RayTracingLink,
    ];
    let ways = [Module, Inline, IdentifierOrModule, IdentifierOrInline];
    ways.into_iter()
        .flat_map(|way| kinds.map(|kind| (way, kind)))
        .collect()
}

/// Each extension that the program enables where it can, with its feature.
const WANTED: [(&str, Option<&str>); 7] = [
    ("VK_KHR_maintenance5", Some("maintenance5")),
    (
        "VK_EXT_shader_module_identifier",
        Some("shaderModuleIdentifier"),
    ),
    ("VK_KHR_pipeline_library", None),
    (
        "VK_EXT_graphics_pipeline_library",
        Some("graphicsPipelineLibrary"),
    ),
    ("VK_KHR_deferred_host_operations", None),
    (
        "VK_KHR_acceleration_structure",
        Some("accelerationStructure"),
    ),
    ("VK_KHR_ray_tracing_pipeline", Some("rayTracingPipeline")),
];

pub struct Program {
    _entry: ash::Entry,
    instance: ash::Instance,
    device: ash::Device,
    app: AppInfo,
    layout: vk::PipelineLayout,
    cache: vk::PipelineCache,
}

impl Program {
    pub fn start(entry: ash::Entry) -> Self {
        let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_3);
        let info = vk::InstanceCreateInfo::default().application_info(&application);
        // SAFETY: each create info is valid, and names only what the GPU offers.
        unsafe {
            let instance = entry.create_instance(&info, None).unwrap();
            let gpu = instance.enumerate_physical_devices().unwrap()[0];
            let offered = instance.enumerate_device_extension_properties(gpu).unwrap();
            let (mut app, mut names) = (AppInfo::default(), Vec::new());
            app.features
                .extend(["dynamicRendering", "pipelineCreationCacheControl"].map(String::from));
            for name in offered
                .iter()
                .map(|it| it.extension_name_as_c_str().unwrap())
            {
                if let Some((extension, feature)) =
                    WANTED.iter().find(|it| name.to_str() == Ok(it.0))
                {
                    names.push(name.as_ptr());
                    app.extensions.insert(extension.to_string());
                    app.features.extend(feature.map(String::from));
                }
            }
            let mut features = app.feature_chain(vk::API_VERSION_1_3);
            let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
            let info = vk::DeviceCreateInfo::default()
                .queue_create_infos(&queues)
                .enabled_extension_names(&names)
                .push_next(features.head());
            let device = instance.create_device(gpu, &info, None).unwrap();
            let layout = device
                .create_pipeline_layout(&Default::default(), None)
                .unwrap();
            Self {
                _entry: entry,
                instance,
                device,
                app,
                layout,
                cache: vk::PipelineCache::null(),
            }
        }
    }

    /// Creates its pipelines with a cache of its own from now on. `data` is empty, or this driver's.
    pub fn use_cache(&mut self, data: &[u8]) {
        let info = vk::PipelineCacheCreateInfo::default().initial_data(data);
        // SAFETY: the create info is valid.
        self.cache = unsafe { self.device.create_pipeline_cache(&info, None) }.unwrap();
    }

    pub fn cache_data(&self) -> Vec<u8> {
        // SAFETY: the cache is this device's.
        unsafe { self.device.get_pipeline_cache_data(self.cache) }.unwrap()
    }

    pub fn supports(&self, (way, kind): Case) -> bool {
        let has = |feature| self.app.features.contains(feature);
        let is_inline = matches!(way, Way::Inline | Way::IdentifierOrInline);
        (!is_inline || has("maintenance5"))
            && match kind {
                Kind::Graphics | Kind::Compute => true,
                Kind::RayTracing | Kind::RayTracingLink => has("rayTracingPipeline"),
                Kind::FastLink | Kind::OptimisedLink => has("graphicsPipelineLibrary"),
            }
    }

    /// Asks for the identifier with the call that suits `way`.
    pub fn identifier(&self, way: Way, code: &[u32]) -> Vec<u8> {
        let extension = ext::shader_module_identifier::Device::new(&self.instance, &self.device);
        let (info, handle) = (
            vk::ShaderModuleCreateInfo::default().code(code),
            self.device.handle(),
        );
        let mut answer = vk::ShaderModuleIdentifierEXT::default();
        // SAFETY: every driver of these tests has the feature, and the code is valid.
        unsafe {
            if way == Way::IdentifierOrModule {
                let module = self.device.create_shader_module(&info, None).unwrap();
                (extension.fp().get_shader_module_identifier_ext)(handle, module, &mut answer);
                self.device.destroy_shader_module(module, None);
            } else {
                (extension.fp().get_shader_module_create_info_identifier_ext)(
                    handle,
                    &info,
                    &mut answer,
                );
            }
        }
        answer.identifier_as_slice().to_vec()
    }

    /// Creates and destroys the pipelines of case `number`. Its identifiers come from `identifier`.
    pub fn play(&self, number: u32, identifier: &dyn Fn(Way, &[u32]) -> Vec<u8>) {
        let (way, kind) = cases()[number as usize];
        let create = |stages: &[Stage], flags, subsets| {
            let code: Vec<_> = stages
                .iter()
                .map(|stage| (*stage, spirv::shader(*stage, number)))
                .collect();
            let create = |identifiers: &[Vec<u8>], flags| {
                self.with_stages(way, number, &code, identifiers, |stages| {
                    match stages[0].stage {
                        Stage::COMPUTE => self.compute(stages[0], flags),
                        Stage::RAYGEN_KHR => self.ray_tracing(stages, flags, &[]),
                        _ => self.graphics(stages, flags, subsets),
                    }
                })
            };
            if matches!(way, Way::IdentifierOrModule | Way::IdentifierOrInline) {
                let identifiers: Vec<_> =
                    code.iter().map(|(_, code)| identifier(way, code)).collect();
                match create(
                    &identifiers,
                    flags | Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED,
                ) {
                    Ok(pipeline) => return pipeline,
                    Err(result) => assert_eq!(result, vk::Result::PIPELINE_COMPILE_REQUIRED),
                }
            }
            create(&[], flags).unwrap()
        };
        let whole = |stages| vec![create(stages, Flags::empty(), None)];
        let linked = |of_libraries, of_link| {
            let halves = [
                (
                    Stage::VERTEX,
                    Subset::VERTEX_INPUT_INTERFACE | Subset::PRE_RASTERIZATION_SHADERS,
                ),
                (
                    Stage::FRAGMENT,
                    Subset::FRAGMENT_SHADER | Subset::FRAGMENT_OUTPUT_INTERFACE,
                ),
            ];
            let libraries = halves.map(|(stage, half)| {
                create(&[stage], Flags::LIBRARY_KHR | of_libraries, Some(half))
            });
            vec![
                self.link(&libraries, of_link).unwrap(),
                libraries[0],
                libraries[1],
            ]
        };
        let pipelines = match kind {
            Kind::Graphics => whole(&[Stage::VERTEX, Stage::FRAGMENT][..]),
            Kind::Compute => whole(&[Stage::COMPUTE]),
            Kind::RayTracing => whole(&[Stage::RAYGEN_KHR]),
            Kind::FastLink => linked(Flags::empty(), Flags::empty()),
            Kind::OptimisedLink => linked(
                Flags::RETAIN_LINK_TIME_OPTIMIZATION_INFO_EXT,
                Flags::LINK_TIME_OPTIMIZATION_EXT,
            ),
            Kind::RayTracingLink => {
                let library = create(&[Stage::RAYGEN_KHR], Flags::LIBRARY_KHR, None);
                vec![
                    self.ray_tracing(&[], Flags::empty(), &[library]).unwrap(),
                    library,
                ]
            }
        };
        for pipeline in pipelines {
            // SAFETY: it is this device's, and a link goes before its libraries.
            unsafe { self.device.destroy_pipeline(pipeline, None) };
        }
    }

    /// Lends `f` stages that give these `identifiers`, or their `code` if there are none.
    fn with_stages<R>(
        &self,
        way: Way,
        number: u32,
        code: &[(Stage, Vec<u32>)],
        identifiers: &[Vec<u8>],
        f: impl FnOnce(&[vk::PipelineShaderStageCreateInfo<'_>]) -> R,
    ) -> R {
        let (entries, data) = (
            [vk::SpecializationMapEntry::default().size(4)],
            number.to_le_bytes(),
        );
        let constants = vk::SpecializationInfo::default()
            .map_entries(&entries)
            .data(&data);
        let modules: Vec<_> = code
            .iter()
            .map(|(_, code)| vk::ShaderModuleCreateInfo::default().code(code))
            .collect();
        let identifiers: Vec<_> = identifiers
            .iter()
            .map(|it| {
                vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default().identifier(it)
            })
            .collect();
        let stages = modules.iter().enumerate().map(|(index, module)| {
            let mut stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(code[index].0)
                .name(c"main")
                .specialization_info(&constants);
            match (identifiers.get(index), way) {
                (Some(identifier), _) => stage.p_next = ptr::from_ref(identifier).cast(),
                (None, Way::Inline | Way::IdentifierOrInline) => {
                    stage.p_next = ptr::from_ref(module).cast()
                }
                (None, _) => {
                    // SAFETY: the code is valid.
                    let created = unsafe { self.device.create_shader_module(module, None) };
                    stage.module = created.unwrap();
                }
            }
            stage
        });
        let stages: Vec<_> = stages.collect();
        let result = f(&stages);
        for stage in stages {
            // SAFETY: the module is null or this device's, and no call is using it.
            unsafe { self.device.destroy_shader_module(stage.module, None) };
        }
        result
    }

    fn compute(&self, stage: vk::PipelineShaderStageCreateInfo<'_>, flags: Flags) -> Created {
        let info = vk::ComputePipelineCreateInfo::default()
            .stage(stage)
            .flags(flags)
            .layout(self.layout);
        // SAFETY: the create info is valid.
        only(unsafe {
            self.device
                .create_compute_pipelines(self.cache, &[info], None)
        })
    }

    fn graphics(
        &self,
        stages: &[vk::PipelineShaderStageCreateInfo<'_>],
        flags: Flags,
        subsets: Option<Subset>,
    ) -> Created {
        let input = vk::PipelineVertexInputStateCreateInfo::default();
        let assembly = vk::PipelineInputAssemblyStateCreateInfo::default()
            .topology(vk::PrimitiveTopology::TRIANGLE_LIST);
        let viewport = vk::PipelineViewportStateCreateInfo::default()
            .viewport_count(1)
            .scissor_count(1);
        let raster = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let samples = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let depth = vk::PipelineDepthStencilStateCreateInfo::default();
        let dynamic = vk::PipelineDynamicStateCreateInfo::default()
            .dynamic_states(&[vk::DynamicState::VIEWPORT, vk::DynamicState::SCISSOR]);
        let mut library = vk::GraphicsPipelineLibraryCreateInfoEXT::default();
        let mut info = vk::GraphicsPipelineCreateInfo::default()
            .flags(flags)
            .stages(stages)
            .vertex_input_state(&input)
            .input_assembly_state(&assembly)
            .viewport_state(&viewport)
            .rasterization_state(&raster)
            .multisample_state(&samples)
            .depth_stencil_state(&depth)
            .dynamic_state(&dynamic)
            .layout(self.layout);
        if let Some(subsets) = subsets {
            library.flags = subsets;
            info = info.push_next(&mut library);
        }
        // SAFETY: the create info has the state of every subset.
        only(unsafe {
            self.device
                .create_graphics_pipelines(self.cache, &[info], None)
        })
    }

    fn link(&self, libraries: &[vk::Pipeline], flags: Flags) -> Created {
        let mut list = vk::PipelineLibraryCreateInfoKHR::default().libraries(libraries);
        let info = vk::GraphicsPipelineCreateInfo::default()
            .flags(flags)
            .layout(self.layout)
            .push_next(&mut list);
        // SAFETY: the libraries have every subset between them.
        only(unsafe {
            self.device
                .create_graphics_pipelines(self.cache, &[info], None)
        })
    }

    fn ray_tracing(
        &self,
        stages: &[vk::PipelineShaderStageCreateInfo<'_>],
        flags: Flags,
        libraries: &[vk::Pipeline],
    ) -> Created {
        let groups = [vk::RayTracingShaderGroupCreateInfoKHR::default()
            .closest_hit_shader(vk::SHADER_UNUSED_KHR)
            .any_hit_shader(vk::SHADER_UNUSED_KHR)
            .intersection_shader(vk::SHADER_UNUSED_KHR)];
        let list = vk::PipelineLibraryCreateInfoKHR::default().libraries(libraries);
        let interface = vk::RayTracingPipelineInterfaceCreateInfoKHR::default();
        let info = vk::RayTracingPipelineCreateInfoKHR::default()
            .flags(flags)
            .stages(stages)
            .groups(&groups[..stages.len()])
            .library_info(&list)
            .library_interface(&interface)
            .max_pipeline_ray_recursion_depth(1)
            .layout(self.layout);
        let extension = khr::ray_tracing_pipeline::Device::new(&self.instance, &self.device);
        // SAFETY: the create info is valid, and the device has ray tracing.
        only(unsafe {
            extension.create_ray_tracing_pipelines(Default::default(), self.cache, &[info], None)
        })
    }
}

type Created = Result<vk::Pipeline, vk::Result>;

fn only(result: Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>) -> Created {
    result.map(|all| all[0]).map_err(|(_, result)| result)
}

impl Drop for Program {
    fn drop(&mut self) {
        // SAFETY: all are owned here, and every pipeline and module is gone.
        unsafe {
            self.device.destroy_pipeline_cache(self.cache, None);
            self.device.destroy_pipeline_layout(self.layout, None);
            self.device.destroy_device(None);
            self.instance.destroy_instance(None);
        }
    }
}
