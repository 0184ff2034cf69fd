//! Makes this thread's file operations fail, for tests.

use std::cell::RefCell;
use std::io;

type Plan = Box<dyn FnMut(&'static str) -> io::Result<()>>;

thread_local! {
    static PLAN: RefCell<Option<Plan>> = const { RefCell::new(None) };
}

/// Runs `test`, asking `plan` before each operation.
pub(crate) fn with<T>(
    plan: impl FnMut(&'static str) -> io::Result<()> + 'static,
    test: impl FnOnce() -> T,
) -> T {
    PLAN.set(Some(Box::new(plan)));
    let result = test();
    PLAN.set(None);
    result
}

pub(crate) fn inject(operation: &'static str) -> io::Result<()> {
    PLAN.with_borrow_mut(|plan| plan.as_mut().map_or(Ok(()), |plan| plan(operation)))
}
