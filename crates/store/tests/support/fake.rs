//! A stand-in for a driver, since the store knows no Vulkan: its cache is a set of numbers.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use pipewarm_core::container::PayloadKind;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_store::internal::{Backend, Merged, Request, Session, Snapshot};
use pipewarm_store::{Error, Options};

type Set = Arc<Mutex<BTreeSet<u32>>>;

/// Called whenever the stand-in makes a cache, with "empty", "load" or "merge".
pub type OnBytes = fn(&str, &BTreeSet<u32>);

pub fn gpu(device_id: u32) -> DeviceIdentity {
    DeviceIdentity::new(0x1002, device_id, 1, [7; 16])
}

pub fn request(options: &Options, identity: DeviceIdentity) -> Request {
    Request::new(options, PayloadKind::Vulkan, identity, |_, _| Ok(())).unwrap()
}

pub struct FakeCache {
    pub session: Session,
    set: Set,
}

impl FakeCache {
    pub fn open(options: &Options) -> Self {
        Self::open_on(options, gpu(1))
    }

    pub fn open_on(options: &Options, identity: DeviceIdentity) -> Self {
        Self::open_with(options, identity, |_, _| {})
    }

    pub fn open_with(options: &Options, identity: DeviceIdentity, on_bytes: OnBytes) -> Self {
        let (loaded, set) = request(options, identity).preload().create(|bytes| {
            let set = decode(bytes.unwrap_or_default());
            on_bytes(if bytes.is_some() { "load" } else { "empty" }, &set);
            Ok(set)
        });
        let set = set.unwrap_or_default();
        let (read, saved) = (set.len(), set.len());
        let set = Arc::new(Mutex::new(set));
        Self {
            session: loaded.start(FakeBackend {
                set: set.clone(),
                on_bytes,
                read,
                saved,
            }),
            set,
        }
    }

    pub fn add(&self, numbers: impl IntoIterator<Item = u32>) -> &Self {
        self.set.lock().unwrap().extend(numbers);
        self
    }

    pub fn numbers(&self) -> Vec<u32> {
        self.set.lock().unwrap().iter().copied().collect()
    }

    pub fn path(&self) -> std::path::PathBuf {
        self.session.report().path().unwrap().to_owned()
    }

    pub fn save(&self) -> Result<pipewarm_store::Saved, Error> {
        self.session.save(false)
    }
}

fn decode(bytes: &[u8]) -> BTreeSet<u32> {
    bytes
        .chunks(4)
        .map(|number| u32::from_le_bytes(number.try_into().unwrap()))
        .collect()
}

fn encode(set: &BTreeSet<u32>) -> Vec<u8> {
    set.iter().flat_map(|number| number.to_le_bytes()).collect()
}

struct FakeBackend {
    set: Set,
    on_bytes: OnBytes,
    read: usize,
    saved: usize,
}

impl Backend for FakeBackend {
    fn poll(&mut self) -> Result<Option<u64>, Error> {
        let len = self.set.lock().unwrap().len();
        Ok((len != self.saved).then_some(len as u64))
    }

    fn read(&mut self) -> Result<Snapshot, Error> {
        let set = self.set.lock().unwrap();
        self.read = set.len();
        Ok(Snapshot {
            data: encode(&set),
            repeatable: true,
        })
    }

    fn merge(&mut self, own: Vec<u8>, stored: &[u8]) -> Result<Merged, Error> {
        (self.on_bytes)("merge", &decode(stored));
        Ok(Merged::Both(encode(&(&decode(&own) | &decode(stored)))))
    }

    fn saved(&mut self) {
        self.saved = self.read;
    }
}
