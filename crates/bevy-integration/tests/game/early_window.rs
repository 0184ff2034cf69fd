//! Gives Bevy a window before its renderer exists, as a host that embeds it does. It is X11's root window.

use std::ffi::{CStr, c_char, c_ulong, c_void};
use std::mem::transmute;
use std::ptr::{self, NonNull};

use bevy::prelude::*;
use bevy::window::{RawHandleWrapper, RawHandleWrapperHolder, WindowWrapper};
use wgpu::rwh::*;

type OpenDisplay = unsafe extern "C" fn(*const c_char) -> *mut c_void;
type DefaultRootWindow = unsafe extern "C" fn(*mut c_void) -> c_ulong;

struct RootWindow {
    display: usize,
    window: c_ulong,
}

pub fn plugin(app: &mut App) {
    let handle = RawHandleWrapper::new(&WindowWrapper::new(root_window())).unwrap();
    let world = app.world_mut();
    let holder = world.query::<&RawHandleWrapperHolder>().single(world);
    *holder.unwrap().0.lock().unwrap() = Some(handle);
}

fn root_window() -> RootWindow {
    // SAFETY: these are Xlib's signatures, and each pointer is checked before it is used.
    unsafe {
        let xlib = libc::dlopen(c"libX11.so.6".as_ptr(), libc::RTLD_NOW);
        assert!(!xlib.is_null(), "Xlib is missing");
        let symbol = |name: &CStr| NonNull::new(libc::dlsym(xlib, name.as_ptr())).unwrap();
        let open: OpenDisplay = transmute(symbol(c"XOpenDisplay"));
        let root: DefaultRootWindow = transmute(symbol(c"XDefaultRootWindow"));
        let display = open(ptr::null());
        assert!(!display.is_null(), "there is no display");
        RootWindow {
            display: display as usize,
            window: root(display),
        }
    }
}

impl HasWindowHandle for RootWindow {
    fn window_handle(&self) -> Result<WindowHandle<'_>, HandleError> {
        // SAFETY: the root window lives as long as the display, which is never closed.
        Ok(unsafe { WindowHandle::borrow_raw(XlibWindowHandle::new(self.window).into()) })
    }
}

impl HasDisplayHandle for RootWindow {
    fn display_handle(&self) -> Result<DisplayHandle<'_>, HandleError> {
        let display = XlibDisplayHandle::new(NonNull::new(self.display as *mut c_void), 0);
        // SAFETY: the display is never closed.
        Ok(unsafe { DisplayHandle::borrow_raw(display.into()) })
    }
}
