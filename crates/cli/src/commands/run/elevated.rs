//! Whether Windows' Vulkan loader will ignore the variables by which `run` names the layer's folder.

pub const EXPLANATION: &str = "this prompt is elevated, and the Vulkan loader then takes only layers \
    that are registered for the machine: run the game from an ordinary prompt, or run \
    `cargo xtask install --register` from this one";

/// Whether this process has high integrity, as the loader asks of the program that inherits it.
#[cfg(windows)]
pub fn is_elevated() -> bool {
    use std::ffi::c_void;

    const CURRENT_PROCESS_TOKEN: isize = -4;
    const TOKEN_INTEGRITY_LEVEL: i32 = 25;
    const SECURITY_MANDATORY_HIGH_RID: u32 = 0x3000;

    /// A `TOKEN_MANDATORY_LABEL`, and room for the SID that it points to.
    #[repr(C)]
    struct Label {
        sid: *const c_void,
        rest: [u32; 20],
    }

    #[link(name = "advapi32")]
    unsafe extern "system" {
        fn GetTokenInformation(
            token: isize,
            class: i32,
            label: *mut Label,
            len: u32,
            needed: *mut u32,
        ) -> i32;
        fn GetSidSubAuthority(sid: *const c_void, index: u32) -> *const u32;
    }

    let mut label = Label {
        sid: std::ptr::null(),
        rest: [0; 20],
    };
    let len = size_of::<Label>() as u32;
    // SAFETY: `label` has `len` bytes. On success it holds an integrity SID, which has one subauthority.
    unsafe {
        GetTokenInformation(
            CURRENT_PROCESS_TOKEN,
            TOKEN_INTEGRITY_LEVEL,
            &mut label,
            len,
            &mut 0,
        ) != 0
            && *GetSidSubAuthority(label.sid, 0) >= SECURITY_MANDATORY_HIGH_RID
    }
}

#[cfg(not(windows))]
pub fn is_elevated() -> bool {
    false
}
