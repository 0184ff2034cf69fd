//! Creation on one thread while another is held inside the driver.

use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::Duration;

use pipewarm_ash::{ShardedCache, internal};

use crate::engine::{NONE, on_radv_unvalidated};
use crate::support::{Engine, compute_ids, faults};

const TIMEOUT: Duration = Duration::from_secs(60);

/// Holds the first thread that comes to it, until the test lets go.
struct Gate(Mutex<Option<(mpsc::Sender<()>, mpsc::Receiver<()>)>>);

impl Gate {
    /// Also returns a function that runs its argument while a thread is held.
    fn new() -> (Self, impl FnOnce(&dyn Fn())) {
        let ((arrive, arrived), (release, released)) = (mpsc::channel(), mpsc::channel());
        let while_held = move |work: &dyn Fn()| {
            arrived.recv_timeout(TIMEOUT).unwrap();
            work();
            release
                .send(())
                .expect("the work waited for the held thread");
        };
        (Self(Mutex::new(Some((arrive, released)))), while_held)
    }

    fn pass(&self) {
        let first = self.0.lock().unwrap().take();
        if let Some((arrive, released)) = first {
            arrive.send(()).unwrap();
            let _ = released.recv_timeout(TIMEOUT);
        }
    }
}

/// Whether it was a hit. This is the layer's way to a shard, which takes the most locks.
fn create(engine: &Engine, cache: &ShardedCache, key: &str, number: u32) -> bool {
    internal::with_shard(cache, key.as_bytes(), |shard| {
        engine.compile(shard, &[number])
    })
}

/// A hit and a compile in the shard "open", a load, and enough new shards to evict some.
fn create_in_every_way(engine: &Engine, cache: &ShardedCache, new: u32) {
    assert!(cache.contains("open"));
    assert!(create(engine, cache, "open", 7));
    assert!(!create(engine, cache, "open", new));
    assert!(create(engine, cache, "3", 3));
    (0..20).for_each(|key| drop(cache.shard(format!("empty {key}"))));
}

#[test]
fn creation_does_not_wait_for_an_autosave_that_is_inside_the_driver() {
    on_radv_unvalidated(|engine| {
        engine.launch(&[3]);
        for (holds_the_read, new) in [(false, compute_ids(2..4)), (true, compute_ids(4..6))] {
            let (gate, while_held) = Gate::new();
            let own = thread::current().id();
            faults::on_get_data(move |count, data, real| {
                if thread::current().id() != own && data.is_null() != holds_the_read {
                    gate.pass();
                }
                real(count)
            });
            let options = engine.options().autosave(Duration::from_millis(5));
            let cache = engine.shards_as(&options, &engine.device_options());
            create(engine, &cache, "open", 7);
            create(engine, &cache, "open", new[0]);
            while_held(&|| create_in_every_way(engine, &cache, new[1]));
            cache.close().unwrap();
            assert_eq!(engine.missing_in_shard("open", &new), NONE);
        }
    });
}

#[test]
fn creation_does_not_wait_for_another_threads_load_compile_or_size_query() {
    on_radv_unvalidated(|engine| {
        engine.launch(&[3, 11]);
        for (call, key, new) in [
            ("load", "11", 15),
            ("compile", "open", 19),
            ("size", "open", 23),
        ] {
            let cache = engine.shards();
            create(engine, &cache, "open", 7);
            let (gate, while_held) = Gate::new();
            match call {
                "load" => faults::on_create(move |info, real| {
                    gate.pass();
                    real(info)
                }),
                "compile" => faults::on_compute(move |real| {
                    gate.pass();
                    real()
                }),
                _ => faults::on_get_data(move |count, _, real| {
                    gate.pass();
                    real(count)
                }),
            }
            thread::scope(|scope| {
                scope.spawn(|| match call {
                    "size" => _ = create(engine, &cache, key, 11),
                    _ => engine.create_with_key(&cache, key, &[11]),
                });
                while_held(&|| create_in_every_way(engine, &cache, new));
            });
            faults::clear();
        }
    });
}
