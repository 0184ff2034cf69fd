//! A program with shader objects. Its role is a list of words, which choose its device and its work.

use std::ffi::CStr;
use std::io::Cursor;
use std::{env, fs, slice};

use ash::vk::{self, ShaderCreateFlagsEXT as Flags, ShaderStageFlags as Stages};
use pipewarm_hook::Options;

use super::draw;

/// The variable that names the file for what the program has found, one line for each shader or picture.
pub const OUTPUT: &str = "TEST_OUTPUT";

const VERTEX: &[u8] = include_bytes!("../../../../../tests/linker/shaders/shape.vert.spv");
const FRAGMENT: &[u8] = include_bytes!("../../../../../tests/linker/shaders/shape.frag.spv");
const COMPUTE: &[u8] = include_bytes!("../../../../../examples/c/scale.comp.spv");

/// Specialization constant 0 of the linked fragment shader, by which a fault can pick it.
pub const LINKED_FRAGMENT: u32 = 0.75_f32.to_bits();

type Info = vk::ShaderCreateInfoEXT<'static>;

pub struct Program {
    pub device: ash::Device,
    pub ext: ash::ext::shader_object::Device,
    pub memory: vk::PhysicalDeviceMemoryProperties,
}

fn leak<T>(value: T) -> &'static mut T {
    Box::leak(Box::new(value))
}

/// A copy of `bytes` that is aligned for SPIR-V and for a binary.
fn aligned(bytes: &[u8]) -> &'static mut [u8] {
    let room = vec![0; bytes.len() + 16].leak();
    let start = room.as_ptr().align_offset(16);
    let copy = &mut room[start..][..bytes.len()];
    copy.copy_from_slice(bytes);
    copy
}

fn constant(id: u32, value: u32) -> &'static vk::SpecializationInfo<'static> {
    let entry = vk::SpecializationMapEntry::default().constant_id(id);
    let info = vk::SpecializationInfo::default().map_entries(leak([entry.size(4)]));
    leak(info.data(leak(value.to_ne_bytes())))
}

fn shader(stage: Stages, code: &[u8], value: u32) -> Info {
    let info = Info::default().stage(stage).name(c"main");
    (info.code_type(vk::ShaderCodeTypeEXT::SPIRV))
        .code(aligned(code))
        .specialization_info(constant(0, value))
}

/// A vertex shader that scales the shape, and a fragment shader that scales its colours.
fn pair(flags: Flags, size: f32, brightness: f32) -> [Info; 2] {
    [
        shader(Stages::VERTEX, VERTEX, size.to_bits()).next_stage(Stages::FRAGMENT),
        shader(Stages::FRAGMENT, FRAGMENT, brightness.to_bits()),
    ]
    .map(|info| info.flags(flags))
}

/// The compute shader, with a second entry point, `copy`.
fn with_two_entry_points() -> Vec<u8> {
    let mut words = ash::util::read_spv(&mut Cursor::new(COMPUTE)).unwrap();
    let main = u32::from_le_bytes(*b"main");
    let start = words.iter().position(|word| *word == main).unwrap() - 3;
    let mut copy = words[start..][..words[start] as usize >> 16].to_vec();
    copy[3] = u32::from_le_bytes(*b"copy");
    words.splice(start..start, copy);
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

impl Program {
    /// A layout whose binding 0 is the compute shader's buffer, and whose binding 1 is a sampler.
    fn layout(&self, buffers: u32, filter: vk::Filter) -> vk::DescriptorSetLayout {
        let binding = vk::DescriptorSetLayoutBinding::default().stage_flags(Stages::COMPUTE);
        // SAFETY: both create infos are valid.
        unsafe {
            let sampler = vk::SamplerCreateInfo::default().mag_filter(filter);
            let samplers = [self.device.create_sampler(&sampler, None).unwrap()];
            let bindings = [
                (binding.descriptor_type(vk::DescriptorType::STORAGE_BUFFER))
                    .descriptor_count(buffers),
                binding.binding(1).immutable_samplers(&samplers),
            ];
            let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            (self.device.create_descriptor_set_layout(&info, None)).unwrap()
        }
    }

    fn compute(&self) -> Info {
        let layout = self.layout(1, vk::Filter::NEAREST);
        shader(Stages::COMPUTE, &with_two_entry_points(), 3).set_layouts(leak([layout]))
    }

    /// Five shaders in four groups: a linked pair, a compute shader, and a pair that is not linked.
    /// RADV links all of a call that starts with a link, so the binaries of a `mixed` one are not those of its parts.
    fn usual(&self, mixed: bool) -> Vec<Vec<Info>> {
        let [vertex, fragment] = pair(Flags::LINK_STAGE, 1.0, f32::from_bits(LINKED_FRAGMENT));
        let unlinked = pair(Flags::empty(), 0.5, 1.0);
        match mixed {
            true => vec![vec![vertex, self.compute(), fragment], unlinked.to_vec()],
            false => vec![
                vec![vertex, fragment],
                [&[self.compute()][..], &unlinked].concat(),
            ],
        }
    }

    /// Calls whose every shader differs from one of the usual in one member.
    fn variants(&self, with_subgroup_size: bool) -> Vec<Vec<Info>> {
        let (compute, [vertex, _]) = (self.compute(), pair(Flags::empty(), 0.5, 1.0));
        let mut other_code = with_two_entry_points();
        // This byte is in the number of the module's generator.
        other_code[8] ^= 1;
        let layouts = |all: &[_]| compute.set_layouts(all.to_vec().leak());
        let push = |size| {
            let range = vk::PushConstantRange::default().stage_flags(Stages::COMPUTE);
            compute.push_constant_ranges(leak([range.size(size)]))
        };
        let subgroups = |size| {
            let required = vk::ShaderRequiredSubgroupSizeCreateInfoEXT::default();
            compute.push_next(leak(required.required_subgroup_size(size)))
        };
        let mut alone = vec![
            compute.flags(Flags::ALLOW_VARYING_SUBGROUP_SIZE),
            compute.code(aligned(&other_code)),
            compute.name(c"copy"),
            compute.specialization_info(constant(0, 4)),
            compute.specialization_info(constant(1, 3)),
            layouts(&[self.layout(2, vk::Filter::NEAREST)]),
            layouts(&[self.layout(1, vk::Filter::LINEAR)]),
            layouts(&[self.layout(1, vk::Filter::NEAREST); 2]),
            push(4),
            push(8),
            vertex.next_stage(Stages::empty()),
        ];
        alone.extend(with_subgroup_size.then(|| subgroups(32)));
        vec![
            alone,
            pair(Flags::empty(), 1.0, f32::from_bits(LINKED_FRAGMENT)).to_vec(),
            pair(Flags::LINK_STAGE, 1.0, 0.25).to_vec(),
        ]
    }

    fn create(&self, infos: &[Info]) -> Vec<vk::ShaderEXT> {
        // SAFETY: this file's create infos are valid.
        unsafe { self.ext.create_shaders(infos, None) }.unwrap()
    }

    fn binary(&self, shader: &vk::ShaderEXT) -> Vec<u8> {
        // SAFETY: the shader is alive.
        unsafe { self.ext.get_shader_binary_data(*shader) }.unwrap()
    }

    fn destroy(&self, shaders: &[vk::ShaderEXT]) {
        for shader in shaders {
            // SAFETY: the shader is alive, and nothing is using it.
            unsafe { self.ext.destroy_shader(*shader, None) };
        }
    }

    /// Does the work that `has` chooses, and gives what it has found.
    fn work(&self, has: &dyn Fn(&str) -> bool) -> Vec<Vec<u8>> {
        if has("draw") {
            let pairs = [Flags::LINK_STAGE, Flags::empty()].map(|flags| {
                [(1.0, 1.0), (0.5, 1.0), (1.0, 0.5)].map(|it| pair(flags, it.0, it.1))
            });
            let pictures = pairs.as_flattened().iter();
            return (pictures.map(|infos| draw::picture(self, &self.create(infos)))).collect();
        }
        let mut calls = if has("variants") {
            self.variants(has("subgroups"))
        } else {
            self.usual(has("mixed"))
        };
        let mut shaders: Vec<_> = calls.iter().flat_map(|infos| self.create(infos)).collect();
        if has("own-binaries") {
            for (info, shader) in calls.iter_mut().flatten().zip(&shaders) {
                let binary = aligned(&self.binary(shader));
                *info = info.code_type(vk::ShaderCodeTypeEXT::BINARY).code(binary);
            }
            shaders.extend(calls.iter().flat_map(|infos| self.create(infos)));
        }
        let wanted = shaders.iter().filter(|_| has("binaries"));
        let found = wanted.map(|shader| self.binary(shader)).collect();
        self.destroy(&shaders);
        found
    }
}

/// Runs the program, if this process has been started to. Returns whether it was.
pub fn play() -> bool {
    let Some(role) = xtask::harness::role() else {
        return false;
    };
    let has = |word: &str| role.split(' ').any(|it| it == word);
    let either = |word, usual: &'static CStr| if has(word) { c"other" } else { usual };
    let application = vk::ApplicationInfo::default()
        .api_version(vk::API_VERSION_1_3)
        .application_name(either("name", c"game"))
        .application_version(has("version").into())
        .engine_name(either("engine", c"engine"));
    let mut extensions = vec![ash::ext::shader_object::NAME.as_ptr()];
    extensions.extend(has("extension").then_some(ash::khr::push_descriptor::NAME.as_ptr()));
    let core = vk::PhysicalDeviceFeatures::default().robust_buffer_access(has("feature"));
    let mut multiview = vk::PhysicalDeviceVulkan11Features::default().multiview(true);
    let mut newer = vk::PhysicalDeviceVulkan13Features::default()
        .dynamic_rendering(true)
        .subgroup_size_control(true);
    let mut objects = vk::PhysicalDeviceShaderObjectFeaturesEXT::default().shader_object(true);
    let queue = vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0]);
    let device_info = vk::DeviceCreateInfo::default()
        .queue_create_infos(slice::from_ref(&queue))
        .enabled_extension_names(&extensions)
        .enabled_features(&core)
        .push_next(&mut multiview)
        .push_next(&mut newer)
        .push_next(&mut objects);
    // SAFETY: the entry is the loader's, the create infos are valid, and the device is idle at the end.
    let found = unsafe {
        let (mut entry, mut hook) = (ash::Entry::load().unwrap(), None);
        if has("hook") {
            let hooked = pipewarm_hook::hook(entry, &Options::for_app("", "game")).unwrap();
            (entry, hook) = (hooked.0, Some(hooked.1));
        }
        let info = vk::InstanceCreateInfo::default().application_info(&application);
        let instance = entry.create_instance(&info, None).unwrap();
        let gpu = instance.enumerate_physical_devices().unwrap()[0];
        let device = instance.create_device(gpu, &device_info, None).unwrap();
        if let Some(hook) = &hook {
            hook.replay().wait();
        }
        let program = Program {
            ext: ash::ext::shader_object::Device::new(&instance, &device),
            memory: instance.get_physical_device_memory_properties(gpu),
            device,
        };
        let found = program.work(&has);
        program.device.destroy_device(None);
        instance.destroy_instance(None);
        found
    };
    let lines = found.iter().map(|it| format!("{}\n", it.escape_ascii()));
    fs::write(env::var_os(OUTPUT).unwrap(), lines.collect::<String>()).unwrap();
    true
}
