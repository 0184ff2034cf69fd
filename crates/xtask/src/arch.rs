//! The Linux architectures that an x86-64 machine builds for, and their C compilers.

use std::fmt;
use std::process::Command;
use std::sync::LazyLock;

use anyhow::Result;

use crate::shell::{apt_install, output};

/// An architecture other than this machine's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arch {
    /// 32-bit x86, which runs natively.
    I686,
    /// 64-bit ARM, which runs under qemu.
    Aarch64,
}

impl Arch {
    /// Rust's name for the target.
    pub fn target(self) -> String {
        format!("{self}-unknown-linux-gnu")
    }

    /// The cross-compiler, installed if need be, or `None` if `cc -m32` serves. Debian cannot have both.
    ///
    /// # Errors
    ///
    /// It is missing, and could not be installed.
    pub fn cross_compiler(self) -> Result<Option<String>> {
        static HAS_MULTILIB: LazyLock<bool> = LazyLock::new(|| {
            const TRY: &str = "echo 'int main(void) { return errno; }' \
                | cc -m32 -include errno.h -x c -o /dev/null -";
            output(Command::new("sh").args(["-c", TRY])).is_ok()
        });
        let libc = match self {
            Self::I686 if *HAS_MULTILIB => return Ok(None),
            Self::I686 => "libc6-dev-i386-cross",
            Self::Aarch64 => "libc6-dev-arm64-cross",
        };
        let compiler = format!("{self}-linux-gnu-gcc");
        apt_install(&[
            (&compiler, &format!("gcc-{self}-linux-gnu")),
            (&format!("/usr/{self}-linux-gnu/include/errno.h"), libc),
        ])?;
        Ok(Some(compiler))
    }

    /// The words that start the C compiler.
    ///
    /// # Errors
    ///
    /// As for [`Arch::cross_compiler`].
    pub fn cc(self) -> Result<String> {
        Ok(self.cross_compiler()?.unwrap_or("cc -m32".into()))
    }
}

impl fmt::Display for Arch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::I686 => "i686",
            Self::Aarch64 => "aarch64",
        })
    }
}
