//! One pair of configs, through the plain call, the helpers, a worker and the linker.

use ash::vk;
use pipewarm_ash::{LinkState, LinkedPipeline, Linker, Options, PipelineCache, ShardedCache};
use pipewarm_workload::{Gpu, GpuOptions};
use xtask::drivers::Driver;
use xtask::harness::on_drivers;

use super::capture;
use super::config::{Config, DYNAMIC};
use super::device::Device;
use super::objects::Objects;
use super::scene::Scene;
use crate::spy::{self, Hold, Kind};

pub struct Comparison<'a> {
    pub cache: PipelineCache,
    shards: ShardedCache,
    pub scene: Scene<'a>,
    pub device: &'a Device,
    /// Whether draws are run, and their pixels compared.
    has_pixels: bool,
}

/// Runs `test` on each driver with an empty cache. Mesa 26's have the validation layer: the others'
/// is older than the extensions in use.
pub fn trials(drivers: &[Driver], test: impl Fn(&Comparison<'_>)) {
    on_drivers(drivers, |driver| {
        let gpu = Gpu::new(&GpuOptions::default().validation(driver.is_mesa_26())).unwrap();
        let (device, folder) = (Device::new(&gpu), tempfile::tempdir().unwrap());
        let options = Options::for_app("tests", "generated").dir(folder.path());
        let (instance, physical) = (gpu.instance(), gpu.physical_device());
        let spied = spy::device(instance, &device.raw);
        spy::spy().after = Some(capture::note);
        // SAFETY: the handles belong together, and the comparison is dropped before the device.
        let (cache, shards) = unsafe {
            (
                PipelineCache::open_with(instance, physical, &spied, &options, &device.options),
                ShardedCache::open_with(instance, physical, &spied, &options, &device.options),
            )
        };
        test(&Comparison {
            cache: cache.unwrap(),
            shards: shards.unwrap(),
            scene: Scene::new(
                Objects::new(&gpu, &device.raw, driver),
                !driver.is_mesa_26(),
            ),
            device: &device,
            has_pixels: driver == Driver::Lavapipe,
        });
        drop(device);
        assert_eq!(gpu.finish(), Vec::<String>::new());
    });
}

impl Comparison<'_> {
    pub fn linker(&self) -> Linker {
        let gpu = self.scene.objects.gpu;
        // SAFETY: the instance and GPU are the cache's, and no linker outlives its test's closure.
        unsafe { self.cache.linker(gpu.instance(), gpu.physical_device()) }
    }

    pub fn link(&self, linker: &Linker, config: Config) -> LinkedPipeline {
        // SAFETY: the create info is valid, the keys cover it, and the scene outlives the linker.
        let link =
            |info: vk::GraphicsPipelineCreateInfo<'_>| unsafe { linker.link(&info, config.keys()) };
        self.scene.describe(config, link).unwrap()
    }

    /// The pixels, where there are any. The validation layer must have had nothing to say so far.
    pub fn draw(&self, config: Config, pipeline: vk::Pipeline, how: &str) -> Option<Vec<u8>> {
        self.scene.record(config, pipeline);
        let messages = pipewarm_workload::internal::take_messages(self.scene.objects.gpu);
        assert!(messages.is_empty(), "{how}: {messages:#?}");
        self.has_pixels.then(|| self.scene.pixels())
    }

    /// What the plain call's pipeline draws. The helpers' and a worker's must draw the same.
    fn draw_whole(&self, config: Config) -> Option<Vec<u8>> {
        let ways = ["the plain call", "a worker", "the helper"];
        let [plain, worker, helper] = ways.map(|how| {
            // SAFETY: the create info is valid.
            let made = self.scene.describe(config, |info| unsafe {
                match how {
                    "a worker" => self.cache.worker().create_graphics_pipelines(&[info], None),
                    "the helper" => self.cache.create_graphics_pipelines(&[info], None),
                    _ => (self.device.raw).create_graphics_pipelines(
                        self.cache.handle(),
                        &[info],
                        None,
                    ),
                }
            });
            self.draw(config, self.scene.objects.keep(made.unwrap()[0]), how)
        });
        assert!(plain == worker && plain == helper, "other pixels");
        plain
    }

    /// Links `second` after `first`, and checks that it is as if `first` had never been. Returns
    /// how many of its parts were `first`'s, and its pixels.
    pub fn pair(&self, first: Config, second: Config) -> (usize, Option<Vec<u8>>) {
        println!("{first:?}\n  then {second:?}");
        let expected = self.draw_whole(second);
        let linker = self.linker();
        let before = self.link(&linker, first);
        linker.wait_idle();
        self.draw(first, before.handle(), "the first link");

        spy::take_calls();
        let hold = Hold::new(Kind::Optimized);
        let linked = self.link(&linker, second);
        let at_once = linked.handle();
        drop(hold);
        linker.wait_idle();
        let made = spy::take_calls()
            .into_iter()
            .filter(|it| matches!(it, Kind::Part(_)))
            .count();
        let state = if second.is_whole() {
            LinkState::Whole
        } else {
            LinkState::Optimized
        };
        assert_eq!(linked.state(), state);

        let gpu = self.scene.objects.gpu;
        // SAFETY: the instance and GPU are the cache's, and the linker is dropped here.
        let on_shards = unsafe { self.shards.linker(gpu.instance(), gpu.physical_device()) };
        let alone = self.link(&on_shards, second);
        on_shards.wait_idle();
        let own_parts = capture::parts_of(alone.handle());
        for (pipeline, how) in [
            (at_once, "linked at once"),
            (linked.handle(), "optimised"),
            (alone.handle(), "on shards"),
        ] {
            assert_eq!(capture::parts_of(pipeline), own_parts, "{how}");
            assert!(
                self.draw(second, pipeline, how) == expected,
                "{how}: other pixels"
            );
        }
        for part in &own_parts {
            let index = part.subset.ilog2() as usize;
            assert_eq!(
                part.dynamic_states,
                (second & DYNAMIC[index]).dynamic_states()
            );
            if index > 0 && !second.contains(Config::RENDER_PASS) {
                assert_eq!(part.view_mask, second.view_mask());
            }
        }
        (own_parts.len() - made, expected)
    }
}
