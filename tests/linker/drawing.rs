//! Pixels, on lavapipe.

use std::collections::HashSet;

use pipewarm_ash::LinkState;
use xtask::drivers::Driver;

use crate::fixture::{TARGETS, validated};
use crate::offscreen::Renderer;
use crate::spy::{Hold, Kind};

#[test]
fn whole_fast_linked_and_optimised_pipelines_draw_the_same_pixels() {
    validated(Driver::Lavapipe, |fixture| {
        let mut renderer = Renderer::new(fixture.gpu).unwrap();
        let device = fixture.gpu.device();
        for target in TARGETS {
            let hold = Hold::new(Kind::Optimized);
            let (whole, linked) = renderer.describe(target, |info| {
                // SAFETY: the create info is valid.
                let whole =
                    unsafe { device.create_graphics_pipelines(Default::default(), &[*info], None) };
                (
                    whole.unwrap()[0],
                    fixture.link_info(info, [target as u64; 4]).unwrap(),
                )
            });
            // SAFETY: each pipeline is the renderer's, for this target, and alive.
            let mut draw = |pipeline| unsafe { renderer.draw(pipeline, target) }.unwrap();
            let expected = draw(whole);
            // SAFETY: the frame has been waited for.
            unsafe { device.destroy_pipeline(whole, None) };
            assert!(expected.chunks(4).collect::<HashSet<_>>().len() > 10_000);

            // The swap comes between reading the handle and drawing with it.
            let frame = fixture.linker.begin_frame();
            assert_eq!(linked.state(), LinkState::FastLinked);
            let fast = linked.handle();
            drop(hold);
            fixture.linker.wait_idle();
            assert!(draw(fast) == expected, "fast-linked, {target:?}");
            // SAFETY: the frame has been waited for.
            unsafe { fixture.linker.frames_finished(frame) };

            fixture.linker.release_all_parts();
            assert_eq!(linked.state(), LinkState::Optimized);
            assert_ne!(linked.handle(), fast);
            assert!(draw(linked.handle()) == expected, "optimised, {target:?}");
        }
        drop(fixture.linker);
    });
}
