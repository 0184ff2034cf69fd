//! The codec, verification and the store by themselves, with no driver.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use pipewarm_core::container::{Container, Label, PayloadKind};
use pipewarm_core::header::CacheHeader;
use pipewarm_core::identity::DeviceIdentity;
use pipewarm_core::keys::KeyList;
use pipewarm_store::internal::{Backend, Merged, Request, Snapshot};
use pipewarm_store::{Error, Options, WarmUpList};

/// Sizes on either side of the one at which hashing takes a second thread.
const MEBIBYTES: [usize; 6] = [1, 2, 3, 4, 8, 64];

fn identity() -> DeviceIdentity {
    DeviceIdentity::new(0x1002, 0x73bf, 1, [7; 16])
}

fn codec(c: &mut Criterion) {
    let header = identity().header().encode();
    c.bench_function("codec/vulkan header", |b| {
        b.iter(|| CacheHeader::decode(black_box(&header)))
    });
    let file = Label::new(PayloadKind::Vulkan, identity(), 0).wrap(&header);
    c.bench_function("codec/container", |b| {
        b.iter(|| Container::parse(black_box(&file))?.verify())
    });

    let mut keys = KeyList::new();
    for number in 0..10_000u128 {
        keys.record(&number.to_le_bytes(), 20_000).unwrap();
    }
    let encoded = keys.encode();
    c.bench_function("codec/encode 10,000 keys", |b| b.iter(|| keys.encode()));
    c.bench_function("codec/decode 10,000 keys", |b| {
        b.iter(|| KeyList::decode(&encoded))
    });
}

/// A cache that always has this many new bytes.
struct Growing(usize);

impl Backend for Growing {
    fn poll(&mut self) -> Result<Option<u64>, Error> {
        Ok(Some(0))
    }

    fn read(&mut self) -> Result<Snapshot, Error> {
        Ok(Snapshot {
            data: vec![1; self.0],
            repeatable: true,
        })
    }

    fn merge(&mut self, own: Vec<u8>, _: &[u8]) -> Result<Merged, Error> {
        Ok(Merged::Both(own))
    }

    fn saved(&mut self) {}
}

fn store(c: &mut Criterion) {
    let mut group = c.benchmark_group("store");
    group.sample_size(20);
    for mebibytes in MEBIBYTES {
        let dir = tempfile::tempdir().unwrap();
        let options = Options::for_app("", "bench").dir(dir.path());
        let load = || {
            let request = Request::new(&options, PayloadKind::Vulkan, identity(), |_, _| Ok(()));
            request.unwrap().preload().seed(|payload| Ok(payload.len()))
        };
        let mut session = load().0.start(Growing(mebibytes << 20));
        session.save(false).unwrap();
        let path = session.report().path().unwrap().to_owned();
        let file = std::fs::read(&path).unwrap();

        group.throughput(Throughput::Bytes(file.len() as u64));
        let id = |name| BenchmarkId::new(name, format!("{mebibytes} MiB"));
        group.bench_function(id("verify in memory, one thread"), |b| {
            b.iter(|| Container::parse(&file).unwrap().verify().unwrap())
        });
        group.bench_function(id("load"), |b| b.iter(|| load().1.unwrap()));
        group.bench_function(id("save"), |b| b.iter(|| session.save(false).unwrap()));
        session.discard();
    }
}

fn recording(c: &mut Criterion) {
    let dir = tempfile::tempdir().unwrap();
    let list = WarmUpList::open(&Options::for_app("", "bench").dir(dir.path())).unwrap();
    let mut keys = (0..10_000u128).map(u128::to_le_bytes).cycle();
    c.bench_function("record one of 10,000 keys", |b| {
        b.iter(|| list.record(&keys.next().unwrap()))
    });
}

criterion_group!(parts, codec, store, recording);
criterion_main!(parts);
