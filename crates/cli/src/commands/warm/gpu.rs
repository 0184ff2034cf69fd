//! Which GPU to compile for.

use std::cmp::Reverse;

use pipewarm_replay::internal::Gpu;
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::output::note;

#[derive(Clone, Debug)]
pub enum Choice {
    Preferred,
    /// What `--gpu` was given.
    Named(String),
    /// The one that the app last ran on, with whatever driver it has now.
    Like(Gpu),
}

fn ids(gpu: &Gpu) -> (u32, u32) {
    (gpu.identity.vendor_id, gpu.identity.device_id)
}

fn parse_ids(text: &str) -> Option<(u32, u32)> {
    let number = |text: &str| u32::from_str_radix(text.trim_start_matches("0x"), 16).ok();
    let (vendor, device) = text.split_once(':')?;
    Some((number(vendor)?, number(device)?))
}

pub fn decode(json: &Value) -> Option<Gpu> {
    Gpu::decode(&serde_json::from_value::<Vec<u8>>(json.clone()).ok()?)
}

impl Choice {
    pub fn new(named: Option<&str>, last: Option<&Gpu>) -> Self {
        match (named, last) {
            (Some(name), _) => Self::Named(name.to_owned()),
            (None, Some(gpu)) => Self::Like(gpu.clone()),
            (None, None) => Self::Preferred,
        }
    }

    /// The index of the choice in `gpus`, whose first is the preferred one.
    pub fn among(&self, gpus: &[Gpu]) -> Result<usize, Failure> {
        match self {
            Self::Preferred => Ok(0),
            Self::Named(text) => {
                let part = text.to_lowercase();
                let is_named = |gpu: &Gpu| {
                    parse_ids(text) == Some(ids(gpu)) || gpu.name.to_lowercase().contains(&part)
                };
                let whole = gpus.iter().position(|gpu| gpu.name.to_lowercase() == part);
                let found = whole.or_else(|| gpus.iter().position(is_named));
                found.ok_or_else(|| {
                    let listed = gpus.iter().map(|gpu| {
                        let (vendor, device) = ids(gpu);
                        format!("\n  {vendor:04x}:{device:04x}  {}", gpu.name)
                    });
                    let listed: String = listed.collect();
                    Failure::bad_call(format!("no GPU is `{text}`. This machine has:{listed}"))
                })
            }
            Self::Like(last) => Ok(closest(last, gpus).unwrap_or_else(|| {
                note(format_args!(
                    "{}, on which the app last ran, is not here",
                    last.name
                ));
                0
            })),
        }
    }

    pub fn json(&self) -> Value {
        match self {
            Self::Preferred => Value::Null,
            Self::Named(text) => json!(text),
            Self::Like(gpu) => json!(gpu.encode()),
        }
    }

    pub fn parse(json: &Value) -> Self {
        Self::new(json.as_str(), decode(json).as_ref())
    }
}

/// One GPU may have two drivers, which only its names tell apart. An update may change a name's end.
fn closest(last: &Gpu, gpus: &[Gpu]) -> Option<usize> {
    let shared = |gpu: &Gpu| {
        let pairs = gpu.name.bytes().zip(last.name.bytes());
        pairs.take_while(|(a, b)| a == b).count()
    };
    let same = (0..gpus.len()).filter(|index| ids(&gpus[*index]) == ids(last));
    same.min_by_key(|index| (Reverse(shared(&gpus[*index])), gpus[*index].name.len()))
}

#[cfg(test)]
mod tests {
    use pipewarm_ash::DeviceIdentity;

    use super::*;

    fn gpu(device: u32, driver: u32, name: &str) -> Gpu {
        Gpu {
            identity: DeviceIdentity::new(0x1002, device, driver, [driver as u8; 16]),
            name: name.into(),
            is_cpu: false,
        }
    }

    #[test]
    fn a_gpu_is_found_again_after_an_update_of_either_of_its_drivers() {
        let gpus = [
            gpu(1, 2, "Discrete"),
            gpu(7, 2, "Integrated (RADV 2)"),
            gpu(7, 2, "Integrated"),
        ];
        let find = |last| Choice::Like(last).among(&gpus).unwrap();
        assert_eq!(find(gpu(7, 1, "Integrated (RADV 1)")), 1);
        assert_eq!(find(gpu(7, 1, "Integrated")), 2);
        assert_eq!(find(gpu(9, 1, "Integrated")), 0);
        let named = |text: &str| Choice::Named(text.into()).among(&gpus).ok();
        assert_eq!(
            ["radv", "integrated", "1002:0x7", "1002:9"].map(named),
            [Some(1), Some(2), Some(1), None]
        );
    }
}
