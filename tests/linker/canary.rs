//! An allocator that notices a driver's write past the end of one of our buffers, on any driver.

use std::alloc::{GlobalAlloc, Layout, System};
use std::process;
use std::sync::LazyLock;

type Canary = [u8; 128];
const CANARY: Canary = [0xa5; size_of::<Canary>()];

struct CanaryAllocator;

#[global_allocator]
static ALLOCATOR: CanaryAllocator = CanaryAllocator;

/// The canary is off under valgrind, which also catches reads, but only outside the block.
static IS_OFF: LazyLock<bool> = LazyLock::new(|| {
    // SAFETY: the name is a C string. Unlike `env::var`, this does not allocate.
    unsafe { !libc::getenv(c"PIPEWARM_VALGRIND".as_ptr()).is_null() }
});

fn padded(layout: Layout) -> Layout {
    layout.extend(Layout::for_value(&CANARY)).unwrap().0
}

// SAFETY: each block is the system's, with the same alignment and more room.
unsafe impl GlobalAlloc for CanaryAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the block has room for the canary after the caller's bytes.
        unsafe {
            if *IS_OFF {
                return System.alloc(layout);
            }
            let block = System.alloc(padded(layout));
            if !block.is_null() {
                block.add(layout.size()).cast::<Canary>().write(CANARY);
            }
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `alloc` made the block, for this layout.
        unsafe {
            if *IS_OFF {
                return System.dealloc(block, layout);
            }
            if block.add(layout.size()).cast::<Canary>().read() != CANARY {
                eprintln!("something wrote past a block of {} bytes", layout.size());
                process::abort();
            }
            System.dealloc(block, padded(layout));
        }
    }
}
