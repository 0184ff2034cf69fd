use std::panic::catch_unwind;

use super::{Mutex, Rank, RwLock, reentrant};

fn outer_and_inner() -> (Mutex<u8>, Mutex<u8>) {
    (Mutex::new(Rank::Save, 1), Mutex::new(Rank::PackSave, 2))
}

#[test]
#[should_panic(expected = "lock order: Save")]
fn a_wrong_order_is_caught() {
    let (outer, inner) = outer_and_inner();
    let _locked = (inner.lock(), outer.lock());
}

#[test]
#[should_panic(expected = "lock order: Save")]
fn a_second_read_of_one_rank_is_caught() {
    let lock = RwLock::new(Rank::Save, ());
    let _locked = (lock.read(), lock.read());
}

#[test]
fn locks_may_be_released_in_any_order() {
    let (outer, inner) = outer_and_inner();
    let (first, second) = (outer.lock(), inner.lock());
    drop(first);
    assert!(catch_unwind(|| *outer.lock()).is_err());
    drop(second);
    assert_eq!(*outer.lock(), 1);
}

#[test]
fn a_try_may_go_against_the_order_and_then_counts_as_held() {
    let (outer, inner) = outer_and_inner();
    let _inner = inner.try_lock().unwrap();
    assert_eq!(*outer.try_lock().unwrap(), 1);
    assert!(catch_unwind(|| *outer.lock()).is_err());
}

#[test]
fn a_callback_starts_with_no_lock_held() {
    let (outer, inner) = outer_and_inner();
    let _inner = inner.lock();
    assert_eq!(reentrant(|| *outer.lock()), 1);
    assert!(catch_unwind(|| *outer.lock()).is_err());
}

#[test]
fn a_panic_does_not_poison() {
    let (outer, _) = outer_and_inner();
    let panicked = catch_unwind(|| {
        let _locked = outer.lock();
        panic!("in a callback");
    });
    assert!(panicked.is_err());
    assert_eq!(*outer.lock(), 1);
}
