//! The record that each launch leaves, of what `pipewarm warm` must know to stand in for it.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use ash::vk;
use pipewarm_ash::{DeviceIdentity, Error, Options, Reason};
use pipewarm_recipe::AppInfo;
use pipewarm_store::internal::{content_version, launches, shipped_shards};

const MAGIC: &[u8] = b"PWLAUNCH";

/// Appends each field after its length.
fn join<'a>(fields: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for field in fields {
        bytes.extend((field.len() as u32).to_le_bytes());
        bytes.extend(field);
    }
    bytes
}

fn split(mut bytes: &[u8]) -> Option<Vec<&[u8]>> {
    let mut fields = Vec::new();
    while !bytes.is_empty() {
        let (len, rest) = bytes.split_first_chunk()?;
        let field;
        (field, bytes) = rest.split_at_checked(u32::from_le_bytes(*len) as usize)?;
        fields.push(field);
    }
    Some(fields)
}

fn text(bytes: &[u8]) -> Option<String> {
    String::from_utf8(bytes.to_vec()).ok()
}

/// Decodes a field that may be empty. The outer `None` means that it is damaged.
fn optional<T>(bytes: &[u8], decode: fn(&[u8]) -> Option<T>) -> Option<Option<T>> {
    match bytes {
        [] => Some(None),
        _ => decode(bytes).map(Some),
    }
}

fn unix_time(time: SystemTime) -> Duration {
    time.duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or_default()
}

fn path(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(not(unix))]
    return String::from_utf8_lossy(bytes).into_owned().into();
}

/// An app and one of its caches, as `--app` and `--name` take them. Neither is blank.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CacheName {
    pub app: String,
    pub name: String,
}

impl CacheName {
    pub fn of(options: &Options) -> Self {
        let [app, name] = launches::names(options);
        Self { app, name }
    }

    pub fn encode(&self) -> Vec<u8> {
        join([self.app.as_bytes(), self.name.as_bytes()])
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let fields = split(bytes)?;
        let [app, name] =
            (fields.first_chunk()?).map(|field| text(field).filter(|name| !name.trim().is_empty()));
        Some(Self {
            app: app?,
            name: name?,
        })
    }
}

/// A physical device, as one process sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gpu {
    pub identity: DeviceIdentity,
    pub name: String,
    /// Whether it is a software renderer.
    pub is_cpu: bool,
}

impl Gpu {
    pub fn new(properties: &vk::PhysicalDeviceProperties) -> Self {
        let name = properties.device_name_as_c_str().unwrap_or_default();
        Self {
            identity: DeviceIdentity::new(
                properties.vendor_id,
                properties.device_id,
                properties.driver_version,
                properties.pipeline_cache_uuid,
            ),
            name: name.to_string_lossy().into_owned(),
            is_cpu: properties.device_type == vk::PhysicalDeviceType::CPU,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let identity = &self.identity;
        join([
            &identity.vendor_id.to_le_bytes()[..],
            &identity.device_id.to_le_bytes(),
            &identity.driver_version.to_le_bytes(),
            &identity.uuid,
            &identity.pointer_width.to_le_bytes(),
            &identity.architecture.to_le_bytes(),
            self.name.as_bytes(),
            &[self.is_cpu.into()],
        ])
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let [vendor, device, driver, uuid, bits, machine, name, is_cpu] =
            *split(bytes)?.first_chunk()?;
        let number = |bytes: &[u8]| bytes.try_into().ok().map(u32::from_le_bytes);
        let mut identity = DeviceIdentity::new(
            number(vendor)?,
            number(device)?,
            number(driver)?,
            uuid.try_into().ok()?,
        );
        identity.pointer_width = u16::from_le_bytes(bits.try_into().ok()?);
        identity.architecture = u16::from_le_bytes(machine.try_into().ok()?);
        Some(Self {
            identity,
            name: text(name)?,
            is_cpu: is_cpu == [1],
        })
    }
}

/// Who named the shipped files. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NamedBy {
    /// The program, so all that they hold is its own.
    Program = 0,
    /// A variable, which other programs may have inherited.
    Environment = 1,
    /// An argument of `pipewarm warm`. They stay until a launch names a file itself.
    Warm = 2,
}

/// The last launch with another pointer width. A 64-bit launcher and its 32-bit game can be one
/// app, and whichever ends last must not hide the other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OtherWidth {
    pub gpu: Gpu,
    /// As [`Launch::app_info`].
    pub app_info: Option<AppInfo>,
    pub executable: String,
    /// The time of the launch, in seconds of Unix time.
    pub time: u64,
}

impl OtherWidth {
    /// How long ago it was.
    pub fn age(&self) -> Duration {
        unix_time(SystemTime::now()).saturating_sub(Duration::from_secs(self.time))
    }

    fn encode(&self) -> Vec<u8> {
        join([
            &self.gpu.encode()[..],
            &(self.app_info.as_ref().map(AppInfo::encode)).unwrap_or_default(),
            self.executable.as_bytes(),
            &self.time.to_le_bytes(),
        ])
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let [gpu, program, file, time] = *split(bytes)?.first_chunk()?;
        Some(Self {
            gpu: Gpu::decode(gpu)?,
            app_info: optional(program, |it| AppInfo::decode(it).ok())?,
            executable: text(file)?,
            time: u64::from_le_bytes(time.try_into().ok()?),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Launch {
    pub cache: CacheName,
    pub content_version: u64,
    /// The shards' budget, as [`launches::limits`] gives it.
    pub limits: [u64; 4],
    /// `None` if the app has been warmed and never launched.
    pub gpu: Option<Gpu>,
    /// `None` if this content version has been warmed and never launched.
    pub app_info: Option<AppInfo>,
    pub executable: String,
    pub shipped: Vec<PathBuf>,
    pub named_by: NamedBy,
    pub shipped_shards: Vec<PathBuf>,
    pub other_width: Option<OtherWidth>,
}

impl Launch {
    /// A record that holds only what `options` say.
    pub fn new(options: &Options) -> Self {
        Self {
            cache: CacheName::of(options),
            content_version: content_version(options),
            limits: launches::limits(options),
            gpu: None,
            app_info: None,
            executable: String::new(),
            shipped: Vec::new(),
            named_by: NamedBy::Warm,
            shipped_shards: shipped_shards(options).to_vec(),
            other_width: None,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let paths =
            |paths: &[PathBuf]| join(paths.iter().map(|path| path.as_os_str().as_encoded_bytes()));
        let fields = join([
            &self.cache.encode()[..],
            &self.content_version.to_le_bytes(),
            self.limits.map(u64::to_le_bytes).as_flattened(),
            &self.gpu.as_ref().map(Gpu::encode).unwrap_or_default(),
            &(self.app_info.as_ref().map(AppInfo::encode)).unwrap_or_default(),
            self.executable.as_bytes(),
            &paths(&self.shipped),
            &[self.named_by as u8],
            &paths(&self.shipped_shards),
            &(self.other_width.as_ref().map(OtherWidth::encode)).unwrap_or_default(),
        ]);
        [MAGIC, blake3::hash(&fields).as_bytes(), &fields].concat()
    }

    /// Fields that a later release has added are ignored.
    ///
    /// # Errors
    ///
    /// The bytes are something else, or damaged.
    pub fn decode(bytes: &[u8]) -> Result<Self, Reason> {
        let rest = bytes.strip_prefix(MAGIC).ok_or(Reason::UnknownFormat)?;
        let (checksum, fields) = rest.split_first_chunk::<32>().ok_or(Reason::Truncated)?;
        if blake3::hash(fields) != *checksum {
            return Err(Reason::WrongChecksum);
        }
        Self::decode_fields(fields).ok_or(Reason::UnknownFormat)
    }

    fn decode_fields(bytes: &[u8]) -> Option<Self> {
        let [
            cache,
            version,
            limits,
            gpu,
            program,
            file,
            shipped,
            by,
            shards,
            other,
        ] = *split(bytes)?.first_chunk()?;
        let all = [NamedBy::Program, NamedBy::Environment, NamedBy::Warm];
        Some(Self {
            cache: CacheName::decode(cache)?,
            content_version: u64::from_le_bytes(version.try_into().ok()?),
            limits: limits.as_chunks().0.first_chunk()?.map(u64::from_le_bytes),
            gpu: optional(gpu, Gpu::decode)?,
            app_info: optional(program, |it| AppInfo::decode(it).ok())?,
            executable: text(file)?,
            shipped: split(shipped)?.into_iter().map(path).collect(),
            named_by: all.into_iter().find(|it| by == [*it as u8])?,
            shipped_shards: split(shards)?.into_iter().map(path).collect(),
            other_width: optional(other, OtherWidth::decode)?,
        })
    }

    /// The record at `path`, if there is one, and the time of its launch.
    ///
    /// # Errors
    ///
    /// The file cannot be read, or is no sound record.
    pub fn read(path: &Path) -> Result<Option<(Self, SystemTime)>, Error> {
        let Some((bytes, time)) = launches::read(path)? else {
            return Ok(None);
        };
        let refused = |reason| {
            let detail = "the next launch replaces this record of the last";
            Error::bad_file(Some(path.to_owned()), reason, detail)
        };
        Ok(Some((Self::decode(&bytes).map_err(refused)?, time)))
    }

    /// The last launch with these options.
    ///
    /// # Errors
    ///
    /// As for [`Launch::read`].
    pub fn last(options: &Options) -> Result<Option<(Self, SystemTime)>, Error> {
        launches::path(options).map_or(Ok(None), |path| Self::read(&path))
    }

    /// Makes this the last launch with these options.
    ///
    /// # Errors
    ///
    /// The folder cannot be written.
    pub fn save(mut self, options: &Options) -> Result<(), Error> {
        if let Ok(Some((last, time))) = Self::last(options) {
            self.inherit(last, time);
        }
        launches::write(options, &self.encode())
    }

    /// Takes over what must outlast `last`, which was launched at `time`.
    fn inherit(&mut self, last: Self, time: SystemTime) {
        if self.shipped.is_empty() && last.named_by == NamedBy::Warm {
            (self.shipped, self.named_by) = (last.shipped, last.named_by);
        }
        if self.content_version != last.content_version {
            return;
        }
        let width = |gpu: &Gpu| gpu.identity.pointer_width;
        self.other_width = match (last.gpu, &self.gpu) {
            (Some(gpu), Some(own)) if width(&gpu) != width(own) => Some(OtherWidth {
                gpu,
                app_info: last.app_info,
                executable: last.executable,
                time: unix_time(time).as_secs(),
            }),
            _ => last.other_width,
        };
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn generate(rng: &mut Rng) -> Launch {
        let word = |rng: &mut Rng| -> String {
            let tail: String = (0..rng.usize(..9)).map(|_| rng.char(..)).collect();
            format!("x{tail}")
        };
        let options = Options::for_app(word(rng), word(rng)).name(word(rng));
        let (vendor, device, driver) = (rng.u32(..), rng.u32(..), rng.u32(..));
        let gpu = Gpu {
            identity: DeviceIdentity::new(vendor, device, driver, rng.u128(..).to_le_bytes()),
            name: word(rng),
            is_cpu: rng.bool(),
        };
        let app_info = AppInfo {
            version: rng.u32(..),
            features: [word(rng).replace('\0', "")].into(),
            ..AppInfo::default()
        };
        Launch {
            limits: [(); 4].map(|()| rng.u64(..)),
            other_width: rng.bool().then(|| OtherWidth {
                gpu: gpu.clone(),
                app_info: rng.bool().then(|| app_info.clone()),
                executable: word(rng),
                time: rng.u64(..),
            }),
            gpu: rng.bool().then_some(gpu),
            app_info: rng.bool().then_some(app_info),
            executable: word(rng),
            shipped: (0..rng.usize(..3)).map(|_| word(rng).into()).collect(),
            named_by: [NamedBy::Program, NamedBy::Environment, NamedBy::Warm][rng.usize(..3)],
            ..Launch::new(&options.content_version(rng.u64(..)))
        }
    }

    #[test]
    fn a_record_round_trips_and_any_damage_is_refused() {
        let mut rng = Rng::with_seed(1);
        for _ in 0..500 {
            let launch = generate(&mut rng);
            let mut bytes = launch.encode();
            assert_eq!(Launch::decode(&bytes), Ok(launch));
            let at = rng.usize(..bytes.len());
            assert!(Launch::decode(&bytes[..at]).is_err());
            bytes[at] ^= rng.u8(1..);
            assert!(Launch::decode(&bytes).is_err());
        }
    }

    #[test]
    fn forged_fields_are_refused_or_give_a_record_that_round_trips() {
        let (mut rng, mut accepted) = (Rng::with_seed(2), 0);
        for _ in 0..2000 {
            let mut fields = generate(&mut rng).encode().split_off(MAGIC.len() + 32);
            let at = rng.usize(..fields.len());
            fields[at] = rng.u8(..);
            if let Some(launch) = Launch::decode_fields(&fields) {
                assert_eq!(Launch::decode(&launch.encode()), Ok(launch));
                accepted += 1;
            }
        }
        assert!((200..1800).contains(&accepted), "{accepted}");
    }

    #[test]
    fn the_fields_are_stored_in_this_order_and_later_ones_are_ignored() {
        let limits = [1u64, 2, 3, 4].map(u64::to_le_bytes);
        let gpu = join([
            &[2, 0x10, 0, 0][..],
            &[0xbf, 0x73, 0, 0],
            &[9, 0, 0, 0],
            &[0xab; 16],
            &[32, 0],
            &[3, 0],
            b"Radeon",
            &[0],
        ]);
        let fields = join([
            &b"\x04\0\0\0game\x06\0\0\0editor"[..],
            &7u64.to_le_bytes(),
            limits.as_flattened(),
            &gpu,
            &[],
            b"game.exe",
            b"\x02\0\0\0/a",
            &[1],
            b"\x02\0\0\0/b",
            &join([&gpu[..], &[], b"launcher", &5u64.to_le_bytes()]),
            b"from a later release",
        ]);
        let bytes = [b"PWLAUNCH", &blake3::hash(&fields).as_bytes()[..], &fields].concat();
        let mut identity = DeviceIdentity::new(0x1002, 0x73bf, 9, [0xab; 16]);
        (identity.pointer_width, identity.architecture) = (32, 3);
        let options = Options::for_app("", "game").name("editor");
        let gpu = Gpu {
            identity,
            name: "Radeon".into(),
            is_cpu: false,
        };
        let expected = Launch {
            limits: [1, 2, 3, 4],
            gpu: Some(gpu.clone()),
            other_width: Some(OtherWidth {
                gpu,
                app_info: None,
                executable: "launcher".into(),
                time: 5,
            }),
            executable: "game.exe".into(),
            shipped: vec!["/a".into()],
            shipped_shards: vec!["/b".into()],
            named_by: NamedBy::Environment,
            ..Launch::new(&options.content_version(7))
        };
        assert_eq!(Launch::decode(&bytes), Ok(expected));
    }

    #[test]
    fn the_other_width_is_kept_until_the_content_version_changes() {
        let launch = |bits, executable: &str, content_version| {
            let mut gpu = Gpu::new(&vk::PhysicalDeviceProperties::default());
            gpu.identity.pointer_width = bits;
            Launch {
                gpu: Some(gpu),
                executable: executable.into(),
                content_version,
                ..Launch::new(&Options::for_app("", "game"))
            }
        };
        let mut last = launch(32, "game", 1);
        for (mut next, other) in [
            (launch(32, "game", 1), None),
            (launch(64, "launcher", 1), Some("game")),
            (launch(64, "launcher", 1), Some("game")),
            (launch(32, "game", 1), Some("launcher")),
            (launch(64, "game", 2), None),
        ] {
            next.inherit(last, SystemTime::now());
            let kept = next.other_width.as_ref();
            assert_eq!(kept.map(|it| it.executable.as_str()), other);
            assert!(kept.is_none_or(|it| it.age().as_secs() < 3600));
            last = next;
        }
    }

    #[test]
    fn a_blank_name_is_refused() {
        assert_eq!(CacheName::decode(&join([&b" "[..], b"default"])), None);
    }
}
