//! Makes this thread's file operations fail, for tests.

use std::cell::{Cell, RefCell};
use std::io;

type Plan = Box<dyn FnMut(&'static str) -> io::Result<()>>;

thread_local! {
    static PLAN: RefCell<Option<Plan>> = const { RefCell::new(None) };
    pub(crate) static DAY: Cell<Option<u32>> = const { Cell::new(None) };
}

/// Runs `test` with the calendar at `day`.
pub(crate) fn on_day<T>(day: u32, test: impl FnOnce() -> T) -> T {
    DAY.set(Some(day));
    let result = test();
    DAY.set(None);
    result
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

/// Wraps a lock call: the operation is "lock", and a timeout stands for a call that never returns.
pub(crate) fn lock(
    call: impl Fn() -> Result<(), fs4::TryLockError> + Clone + Send,
    may_hang: bool,
) -> (
    impl Fn() -> Result<(), fs4::TryLockError> + Clone + Send,
    bool,
) {
    let injected = inject("lock").err().map(|error| error.kind());
    let call = move || match injected {
        None => call(),
        Some(io::ErrorKind::TimedOut) => loop {
            std::thread::park();
        },
        Some(kind) => Err(fs4::TryLockError::Error(kind.into())),
    };
    (call, may_hang || injected.is_some())
}
