//! The triangle example's PNG, on lavapipe.

#[expect(dead_code, reason = "its `main` only chooses a device and a path")]
#[path = "../examples/triangle.rs"]
mod triangle;

use std::fs;
use std::io::Cursor;

use pipewarm_ash::Options;
use pipewarm_workload::{Gpu, GpuOptions};
use xtask::drivers::Driver;
use xtask::harness::on_driver;

const BACKGROUND: [u8; 4] = [0, 0, 51, 255];

/// The weights of the red, green and blue corners, which are at (128, 32), (32, 224) and (224, 224).
fn weights(x: f32, y: f32) -> [f32; 3] {
    let red = (224.0 - y) / 192.0;
    let blue = (x - 32.0 - 96.0 * red) / 192.0;
    [red, 1.0 - red - blue, blue]
}

#[test]
fn the_png_shows_a_shaded_triangle() {
    on_driver(Driver::Lavapipe, || {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("triangle.png");
        let options = Options::for_app("tests", "triangle").dir(folder.path());
        let gpu = Gpu::new(&GpuOptions::default().validation(true)).unwrap();
        triangle::run(&gpu, &options, &path).unwrap();
        assert_eq!(gpu.finish(), Vec::<String>::new());

        let decoder = png::Decoder::new(Cursor::new(fs::read(path).unwrap()));
        let mut pixels = vec![0; 256 * 256 * 4];
        let image = decoder
            .read_info()
            .unwrap()
            .next_frame(&mut pixels)
            .unwrap();
        assert_eq!((image.width, image.height), (256, 256));
        assert_eq!(image.color_type, png::ColorType::Rgba);

        // No pixel's centre lies on an edge, so each is either shaded or not.
        for (index, pixel) in pixels.chunks(4).enumerate() {
            let (x, y) = (index % 256, index / 256);
            let weights = weights(x as f32 + 0.5, y as f32 + 0.5);
            let [r, g, b] = weights.map(|weight| (weight * 255.0).round() as u8);
            let inside = weights.iter().all(|weight| *weight > 0.0);
            let expected = if inside { [r, g, b, 255] } else { BACKGROUND };
            let close = pixel.iter().zip(expected).all(|(a, b)| a.abs_diff(b) <= 1);
            assert!(close, "({x}, {y}) is {pixel:?}, not {expected:?}");
        }
    });
}
