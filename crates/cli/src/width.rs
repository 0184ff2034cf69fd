//! Pointer widths. A process loads only drivers and layers of its own width, and a driver takes
//! only what its own width compiled, so a 32-bit game needs 32-bit builds of the layer and of this command.

use std::env::{self, consts::EXE_SUFFIX};
use std::path::PathBuf;

use pipewarm_ash::DeviceIdentity;
use pipewarm_replay::internal::{Gpu, Launch};

use crate::failure::Failure;

/// The folder of the 32-bit builds, beside the folder of this command.
pub const FOLDER_32: &str = "lib32";

/// Says where the 32-bit builds come from.
pub const HOW_TO_ADD_32: &str = "`cargo xtask install --with-32-bit` adds it, on Linux";

/// Whether 32-bit x86 programs run beside this one.
pub const HAS_TWO_WIDTHS: bool = cfg!(target_arch = "x86_64");

/// [`DeviceIdentity::architecture`] of a 32-bit x86 program.
const X86: u16 = 3;

/// The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, clap::ValueEnum)]
pub enum Width {
    #[value(name = "32")]
    Bits32 = 32,
    #[value(name = "64")]
    Bits64 = 64,
}

impl Width {
    pub const OWN: Self = match usize::BITS {
        32 => Self::Bits32,
        _ => Self::Bits64,
    };

    /// The width of the process that had this identity, unless its architecture is not this machine's.
    pub fn of(identity: &DeviceIdentity) -> Option<Self> {
        let own = DeviceIdentity::new(0, 0, 0, [0; 16]);
        match (identity.pointer_width, identity.architecture) {
            found if found == (own.pointer_width, own.architecture) => Some(Self::OWN),
            (32, X86) if HAS_TWO_WIDTHS => Some(Self::Bits32),
            _ => None,
        }
    }

    /// The widths that a tester's record stands for on an x86-64 machine, wherever it is read.
    pub fn tested(launch: &Launch) -> impl Iterator<Item = Self> {
        recent_gpus(launch).map(|gpu| match gpu.identity.architecture {
            X86 => Self::Bits32,
            _ => Self::Bits64,
        })
    }

    pub fn decode(bits: u8) -> Option<Self> {
        let mut all = [Self::Bits32, Self::Bits64].into_iter();
        all.find(|it| *it as u8 == bits)
    }

    /// The build of this command that has this width.
    pub fn program(self) -> Result<PathBuf, Failure> {
        if self == Self::OWN {
            return env::current_exe().map_err(cannot_find);
        }
        if !HAS_TWO_WIDTHS {
            let bits = self as u8;
            let why = format!("this build of pipewarm cannot load a {bits}-bit driver");
            return Err(Failure::bad_call(why));
        }
        let program = path_32(&format!("pipewarm{EXE_SUFFIX}"))?;
        if !program.is_file() {
            return Err(Failure::bad_call(format!(
                "nothing was compiled for the 32-bit game, since the 32-bit command is not at {}. \
                 {HOW_TO_ADD_32}",
                program.display()
            )));
        }
        Ok(program)
    }
}

/// The GPU as each width last saw it, the latest first. The budget's age limits the earlier one, so
/// that a game which has become 64-bit is not warmed as a 32-bit one for ever.
pub fn recent_gpus(launch: &Launch) -> impl Iterator<Item = &Gpu> {
    let [.., max_age] = launch.limits;
    let other = launch.other_width.iter();
    let other = other.filter(move |it| it.age().as_secs() <= max_age);
    launch.gpu.iter().chain(other.map(|it| &it.gpu))
}

/// Where the 32-bit build of the file `name` is, if it has been installed.
pub fn path_32(name: &str) -> Result<PathBuf, Failure> {
    let command = env::current_exe().map_err(cannot_find)?;
    let prefix = command.ancestors().take(3).last().unwrap_or(&command);
    Ok(prefix.join(FOLDER_32).join(name))
}

fn cannot_find(error: std::io::Error) -> Failure {
    Failure::bad_call(format!("cannot find this command's folder: {error}"))
}
