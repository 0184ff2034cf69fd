//! What a program can see of its own calls.

use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::time::Duration;
use std::{cell::Cell, fs};

use ash::vk::{self, Handle, PipelineCreateFlags as Flags};
use pipewarm_workload::{GpuOptions, Workload};

use crate::game::{
    Game, NO_CACHE, PROBE, hooked, in_folder, not_stored, options, wait_until_stored,
};
use crate::support::compute_ids;

/// Which of the pipelines were created, and the call's result.
fn create(game: &Game, infos: &[vk::ComputePipelineCreateInfo<'_>]) -> (Vec<bool>, vk::Result) {
    let mut pipelines = vec![vk::Pipeline::from_raw(0xdead); infos.len()];
    let (call, count) = (
        game.device.fp_v1_0().create_compute_pipelines,
        infos.len() as u32,
    );
    let (device, out) = (game.device.handle(), pipelines.as_mut_ptr());
    // SAFETY: the create infos are valid, and there is room for their handles.
    let result = unsafe {
        call(
            device,
            NO_CACHE,
            count,
            infos.as_ptr(),
            std::ptr::null(),
            out,
        )
    };
    game.destroy(&pipelines);
    (pipelines.iter().map(|it| !it.is_null()).collect(), result)
}

#[test]
fn a_batch_keeps_the_rules_for_partial_failure_early_return_and_derivatives() {
    const REQUIRED: vk::Result = vk::Result::PIPELINE_COMPILE_REQUIRED;
    in_folder(|dir| {
        let game = Game::start(dir);
        let numbers = compute_ids(0..4);
        game.compile(NO_CACHE, &numbers[..1]);
        game.batch(&numbers, |infos| {
            (infos[0].flags, infos[1].flags) = (PROBE | Flags::EARLY_RETURN_ON_FAILURE, PROBE);
            assert_eq!(
                create(&game, &infos[..3]),
                (vec![true, false, true], REQUIRED)
            );

            infos[1].flags |= Flags::EARLY_RETURN_ON_FAILURE;
            assert_eq!(
                create(&game, infos),
                (vec![true, false, false, false], REQUIRED)
            );

            infos[1].flags = PROBE | Flags::ALLOW_DERIVATIVES;
            infos[2] = infos[2]
                .flags(Flags::DERIVATIVE | Flags::ALLOW_DERIVATIVES)
                .base_pipeline_index(0);
            infos[3] = infos[3].flags(Flags::DERIVATIVE).base_pipeline_index(1);
            assert_eq!(
                create(&game, &infos[1..]),
                (vec![false, true, true], REQUIRED)
            );
        });
        game.finish();
        assert_eq!(not_stored(dir, &numbers), numbers[1..2]);
    });
}

#[test]
fn the_programs_own_feedback_shows_the_hit() {
    in_folder(|dir| {
        for expected in [false, true] {
            let game = Game::start(dir);
            let (mut whole, mut stages) = (
                vk::PipelineCreationFeedback::default(),
                [Default::default()],
            );
            game.batch(&[3], |infos| {
                let mut request = vk::PipelineCreationFeedbackCreateInfo::default()
                    .pipeline_creation_feedback(&mut whole)
                    .pipeline_stage_creation_feedbacks(&mut stages);
                assert_eq!(create(&game, &[infos[0].push_next(&mut request)]).0, [true]);
            });
            let hit = vk::PipelineCreationFeedbackFlags::APPLICATION_PIPELINE_CACHE_HIT;
            assert_eq!(whole.flags.contains(hit), expected);
            game.finish();
        }
    });
}

/// The address that `instance` gives for each device command in Vulkan's registry, or 0.
pub fn device_commands(instance: &ash::Instance, device: vk::Device) -> Vec<(String, usize)> {
    let registry = fs::read_to_string(xtask::drivers::registry().unwrap()).unwrap();
    let names = registry.split("<command name=\"").skip(1);
    let names: std::collections::BTreeSet<_> =
        names.map(|rest| rest.split('"').next().unwrap()).collect();
    let address = |name: &str| {
        let name = format!("{name}\0");
        let name = CStr::from_bytes_with_nul(name.as_bytes()).unwrap();
        // SAFETY: the device is this instance's.
        unsafe { instance.get_device_proc_addr(device, name.as_ptr()) }.map_or(0, |it| it as usize)
    };
    names
        .into_iter()
        .map(|name| (name.to_owned(), address(name)))
        .collect()
}

/// Whether the hook has any business with this command.
pub fn concerns_pipelines(name: &str) -> bool {
    let objects = [
        "Pipeline",
        "ShaderModule",
        "Sampler",
        "SetLayout",
        "RenderPass",
        "Device",
    ];
    let verb = ["vkCreate", "vkDestroy", "vkMerge"]
        .iter()
        .any(|verb| name.starts_with(verb));
    name == "vkGetDeviceProcAddr" || verb && objects.iter().any(|object| name.contains(object))
}

#[test]
fn every_other_command_is_the_drivers_own_pointer_and_a_missing_one_stays_missing() {
    in_folder(|dir| {
        let game = Game::with(&options(dir), &GpuOptions::default());
        // SAFETY: the loader is the one beneath the hook, and the instance is alive.
        let beneath = unsafe {
            ash::Instance::load(
                ash::Entry::load().unwrap().static_fn(),
                game.gpu.instance().handle(),
            )
        };
        let [ours, theirs] =
            [game.gpu.instance(), &beneath].map(|it| device_commands(it, game.device.handle()));
        let mut replaced = 0;
        for ((name, ours), (_, theirs)) in ours.iter().zip(&theirs) {
            assert!(
                ours == theirs || concerns_pipelines(name) && *theirs != 0 && *ours != 0,
                "{name}"
            );
            replaced += usize::from(ours != theirs);
        }
        assert!(replaced > 10 && theirs.iter().filter(|it| it.1 != 0).count() > 150);
    });
}

#[test]
fn a_panic_inside_the_hook_does_not_reach_the_program() {
    /// The one piece of a program's code that the hook runs.
    struct Broken;
    static ARMED: AtomicBool = AtomicBool::new(true);
    static PANICS: AtomicU32 = AtomicU32::new(0);

    impl log::Log for Broken {
        fn enabled(&self, _: &log::Metadata<'_>) -> bool {
            true
        }
        fn log(&self, _: &log::Record<'_>) {
            if ARMED.load(SeqCst) {
                PANICS.fetch_add(1, SeqCst);
                panic!("an injected bug");
            }
        }
        fn flush(&self) {}
    }

    in_folder(|dir| {
        log::set_logger(&Broken).unwrap();
        log::set_max_level(log::LevelFilter::Trace);
        let opening = Game::start(dir);
        opening.compile(NO_CACHE, &[3]);
        opening.finish();
        assert_ne!(PANICS.swap(0, SeqCst), 0);

        // A save that fails is logged.
        ARMED.store(false, SeqCst);
        fs::write(dir.join("file"), "").unwrap();
        let closing = Game::start(&dir.join("file"));
        closing.compile(NO_CACHE, &[3]);
        ARMED.store(true, SeqCst);
        closing.finish();
        assert_ne!(PANICS.load(SeqCst), 0);
    });
}

#[test]
fn allocation_callbacks_run_only_inside_the_programs_own_calls() {
    thread_local!(static IN_CALL: Cell<bool> = const { Cell::new(true) });
    thread_local!(static IS_PROGRAM: Cell<bool> = const { Cell::new(false) });
    static CALLS: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];

    fn count() {
        CALLS[usize::from(IS_PROGRAM.get() && IN_CALL.get())].fetch_add(1, SeqCst);
    }
    type Scope = vk::SystemAllocationScope;
    extern "system" fn allocate(
        _: *mut c_void,
        size: usize,
        align: usize,
        _: Scope,
    ) -> *mut c_void {
        count();
        // SAFETY: it takes only numbers.
        unsafe { libc::memalign(align, size) }
    }
    extern "system" fn grow(
        _: *mut c_void,
        old: *mut c_void,
        size: usize,
        _: usize,
        _: Scope,
    ) -> *mut c_void {
        count();
        // SAFETY: the memory came from `allocate`.
        unsafe { libc::realloc(old, size) }
    }
    extern "system" fn free(_: *mut c_void, memory: *mut c_void) {
        count();
        // SAFETY: the same.
        unsafe { libc::free(memory) }
    }

    in_folder(|dir| {
        IS_PROGRAM.set(true);
        let callbacks = vk::AllocationCallbacks::default()
            .pfn_allocation(Some(allocate))
            .pfn_reallocation(Some(grow))
            .pfn_free(Some(free));
        let (entry, hook) = hooked(&options(dir).autosave(Duration::from_millis(10)));
        let game = Game::through(entry, hook, &GpuOptions::default());
        // A recipe with no shard, which the device with callbacks must not replay.
        game.hook.replay().wait();
        Game::start(dir).compile(NO_CACHE, &[11]);
        crate::replay::remove_shards(dir);
        // SAFETY: the create info is one that this GPU took, and all is destroyed in order.
        unsafe {
            let (instance, gpu) = (game.gpu.instance(), game.gpu.physical_device());
            let device = game
                .gpu
                .with_create_info(|info| instance.create_device(gpu, info, Some(&callbacks)));
            let device = device.unwrap();
            assert_eq!(game.hook.replay().wait().total, 0);
            let workload = Workload::new(&device).unwrap();
            device.destroy_pipeline(workload.create(3, NO_CACHE).unwrap(), None);
            IN_CALL.set(false);
            wait_until_stored(dir, 3);
            IN_CALL.set(true);
            device.destroy_pipeline(workload.create(7, NO_CACHE).unwrap(), None);
            IN_CALL.set(false);
            game.hook.flush().unwrap();
            assert_eq!(not_stored(dir, &[7]), [0; 0]);
            IN_CALL.set(true);
            drop(workload);
            device.destroy_device(Some(&callbacks));
        }
        assert_eq!(CALLS[0].load(SeqCst), 0);
        assert_ne!(CALLS[1].load(SeqCst), 0);
    });
}
