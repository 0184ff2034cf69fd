//! One real cache, in each format. The foreign layouts are spelled out here, apart from the readers.

use std::fs;
use std::path::Path;

use pipewarm_ash::{CacheType, DataGraphHeader, Options, ToolchainVersion, WarmUpList, wrap_model};
use pipewarm_core::container::{Label, PayloadKind};
use pipewarm_core::identity::DeviceIdentity;
use xtask::drivers::Driver;

use crate::support::{Run, path_of, pipewarm, start, temp};

/// Pipelines 0 to 3, as one driver compiled them.
pub struct Sample {
    pub device: DeviceIdentity,
    pub ours: Vec<u8>,
    pub blob: Vec<u8>,
}

impl Sample {
    pub fn on(driver: Driver) -> Self {
        let dir = temp();
        let file = path_of(&start(driver, dir.path(), "--count 4").json());
        let out = dir.path().join("blob");
        pipewarm("export").arg(&file).arg(&out).exits(0);
        let ours = fs::read(file).unwrap();
        Self {
            device: Label::peek(&ours).unwrap().identity,
            ours,
            blob: fs::read(out).unwrap(),
        }
    }

    /// Each file, with the name of its format and whether it has a checksum.
    pub fn files(&self) -> [(&'static str, bool, Vec<u8>); 6] {
        let our_wgpu = Label::new(PayloadKind::Wgpu, self.device, 0).wrap(&self.wgpu());
        [
            ("pipewarm", true, self.ours.clone()),
            ("pipewarm", true, our_wgpu),
            ("raw", false, self.blob.clone()),
            ("wgpu", false, self.wgpu()),
            ("godot", true, self.godot()),
            ("qt", false, self.qt()),
        ]
    }

    fn wgpu(&self) -> Vec<u8> {
        [
            b"WGPUPLCH".as_slice(),
            &1u32.to_be_bytes(),
            &(usize::BITS / 8).to_be_bytes(),
            &[1, 0xff, 0xff, 0xff],
            &self.device.vendor_id.to_be_bytes(),
            &self.device.device_id.to_be_bytes(),
            &[0xff; 4],
            &self.device.driver_version.to_be_bytes(),
            &[0; 12],
            &(self.blob.len() as u64).to_be_bytes(),
            &0xfedc_ba98_7654_3210_u64.to_be_bytes(),
            &self.blob,
        ]
        .concat()
    }

    pub fn godot(&self) -> Vec<u8> {
        [
            869u32.to_le_bytes().as_slice(),
            &(self.blob.len() as u32).to_le_bytes(),
            &u64::from(murmur3(&self.blob, 0x07f0_7c65)).to_le_bytes(),
            &self.device.vendor_id.to_le_bytes(),
            &self.device.device_id.to_le_bytes(),
            &self.device.driver_version.to_le_bytes(),
            &self.device.uuid,
            &(usize::BITS / 8).to_le_bytes(),
            &self.blob,
        ]
        .concat()
    }

    fn qt(&self) -> Vec<u8> {
        let header = [
            0x0106_0802,
            usize::BITS / 8,
            self.device.driver_version,
            self.device.vendor_id,
            self.device.device_id,
            self.blob.len() as u32,
            16,
            0,
        ];
        let header = header.map(u32::to_le_bytes);
        [header.as_flattened(), &self.device.uuid, &self.blob].concat()
    }
}

fn murmur3(data: &[u8], mut hash: u32) -> u32 {
    for chunk in data.chunks(4) {
        let mut word = [0; 4];
        word[..chunk.len()].copy_from_slice(chunk);
        let word = u32::from_le_bytes(word).wrapping_mul(0xcc9e_2d51);
        hash ^= word.rotate_left(15).wrapping_mul(0x1b87_3593);
        if chunk.len() == 4 {
            hash = hash.rotate_left(13).wrapping_mul(5);
            hash = hash.wrapping_add(0xe654_6b64);
        }
    }
    hash ^= data.len() as u32;
    hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
    hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
    hash ^ hash >> 16
}

/// A data-graph model whose toolchain version is the text `2.38`.
pub fn model() -> Vec<u8> {
    let header = DataGraphHeader {
        cache_type: CacheType::GenericBinary,
        cache_version: 3,
        toolchain_version: ToolchainVersion::from_text("2.38").unwrap(),
    };
    wrap_model(&header, b"weights")
}

/// The options that `--dir` alone stands for.
pub fn options(dir: &Path) -> Options {
    Options::for_app("", "pipewarm").dir(dir)
}

/// Records `keys` in the default app's warm-up list, and returns its file's bytes.
pub fn record(dir: &Path, keys: &[&str]) -> Vec<u8> {
    let list = WarmUpList::open(&options(dir)).unwrap();
    let path = list.report().path().unwrap().to_owned();
    for key in keys {
        list.record(key.as_bytes()).unwrap();
    }
    list.close().unwrap();
    fs::read(path).unwrap()
}

pub fn flipped(mut file: Vec<u8>) -> Vec<u8> {
    *file.last_mut().unwrap() ^= 1;
    file
}
