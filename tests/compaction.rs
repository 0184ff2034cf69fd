//! Warm-up into a real cache, and compaction.

mod support;

use std::sync::Barrier;
use std::{fs, thread};

use pipewarm_ash::{Budget, Error, PipelineCache, Saved, WarmUp};
use support::{Engine, compute_ids, on_radv};

fn keys(numbers: &[u32]) -> Vec<Vec<u8>> {
    numbers
        .iter()
        .map(|number| number.to_le_bytes().into())
        .collect()
}

/// Runs `numbers` into `cache` on one thread, and cancels while `cancel_at` is compiling.
fn warm_up(
    engine: &Engine,
    cache: ash::vk::PipelineCache,
    numbers: &[u32],
    cancel_at: Option<u32>,
) -> WarmUp {
    let step = Barrier::new(2);
    let create = |key: &[u8]| {
        let number = u32::from_le_bytes(key.try_into()?);
        if cancel_at == Some(number) {
            step.wait();
            step.wait();
        }
        engine.compile(cache, &[number]);
        Ok::<_, std::array::TryFromSliceError>(())
    };
    thread::scope(|scope| {
        let run = WarmUp::start_scoped(scope, keys(numbers), 1, create);
        if cancel_at.is_some() {
            step.wait();
            run.cancel();
            step.wait();
        }
        run
    })
}

fn compact(
    engine: &Engine,
    cache: &mut PipelineCache,
    numbers: &[u32],
    cancel_at: Option<u32>,
) -> Result<(), Error> {
    // SAFETY: no thread keeps either cache's handle past `finish_compaction`.
    unsafe {
        let compaction = cache.begin_compaction().unwrap();
        let rebuild = warm_up(engine, compaction.handle(), numbers, cancel_at);
        cache.finish_compaction(compaction, rebuild)
    }
}

#[test]
fn a_cancelled_warm_up_keeps_what_it_compiled() {
    on_radv(|engine| {
        let cache = engine.open();
        assert_eq!(
            warm_up(engine, cache.handle(), &[3, 7, 11, 15], Some(7))
                .wait()
                .done,
            2
        );
        cache.close().unwrap();
        assert_eq!(engine.missing_on_disk(&[3, 7, 11, 15]), Ok(vec![11, 15]));
    });
}

#[test]
fn compaction_at_the_budget_drops_old_pipelines_for_good() {
    on_radv(|engine| {
        let limit = fs::metadata(engine.fill(&compute_ids(0..10)))
            .unwrap()
            .len();
        let mut cache = engine.open_as(
            &engine
                .options()
                .budget(Budget::default().max_file_bytes(limit)),
        );
        engine.compile(cache.handle(), &compute_ids(10..12));
        assert!(matches!(cache.save(), Err(Error::OverBudget { .. })));

        compact(engine, &mut cache, &compute_ids(9..12), None).unwrap();
        assert_eq!(
            engine.missing_on_disk(&compute_ids(0..12)),
            Ok(compute_ids(0..9))
        );
        assert_eq!(cache.save().unwrap(), Saved::Unchanged);
        engine.create(&cache, &compute_ids(9..13));
        assert_eq!(cache.stats().hits, Some(3));
        cache.close().unwrap();
        assert_eq!(
            engine.missing_on_disk(&compute_ids(0..13)),
            Ok(compute_ids(0..9))
        );
    });
}

#[test]
fn an_unfinished_compaction_changes_nothing() {
    on_radv(|engine| {
        let path = engine.fill(&compute_ids(0..4));
        let before = fs::read(&path).unwrap();
        let mut cache = engine.open();
        let handle = cache.handle();
        for (numbers, cancel_at) in [(&[3, 7][..], Some(3)), (&[], None)] {
            assert!(matches!(
                compact(engine, &mut cache, numbers, cancel_at),
                Err(Error::NotCompacted(_))
            ));
        }
        // SAFETY: the compaction fails, so `handle` stays valid, and no other handle is kept.
        let into_the_wrong_cache = unsafe {
            let compaction = cache.begin_compaction().unwrap();
            cache.finish_compaction(compaction, warm_up(engine, handle, &[3], None))
        };
        assert!(matches!(into_the_wrong_cache, Err(Error::NotCompacted(_))));
        assert_eq!((fs::read(&path).unwrap(), cache.handle()), (before, handle));
    });
}

#[test]
fn a_compaction_does_not_silently_drop_what_another_process_just_saved() {
    on_radv(|engine| {
        engine.fill(&[3]);
        let mut cache = engine.open();
        engine.fill(&[7]);
        assert!(matches!(
            compact(engine, &mut cache, &[3], None),
            Err(Error::NotCompacted(_))
        ));
        engine.assert_stored(&[3, 7]);
        compact(engine, &mut cache, &[7], None).unwrap();
        assert_eq!(engine.missing_on_disk(&[3, 7]), Ok(vec![3]));
    });
}
