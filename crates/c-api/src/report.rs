//! What opening found.

use std::ffi::{CString, c_char};
use std::ptr;

use pipewarm_ash::{Reason, Report};

use crate::arguments::c_path;
use crate::result::c_string;
use crate::sized::Extensible;

/// Why a start was cold. Later releases may add more.
#[derive(Clone, Copy)]
#[repr(i32)]
pub enum PipewarmReason {
    /// It was warm.
    None = 0,
    /// Nothing has been saved yet.
    NoFile = 1,
    /// What is stored belongs to another GPU or CPU architecture.
    OtherDevice = 2,
    /// What is stored belongs to another driver for this GPU.
    DriverChanged = 3,
    /// What is stored belongs to another content version.
    ContentVersionChanged = 4,
    /// The file ends early.
    Truncated = 5,
    /// The file's bytes have changed, or more have been added.
    WrongChecksum = 6,
    /// The file is not pipewarm's, or is a later release's.
    UnknownFormat = 7,
    /// The system could not read the file.
    Unreadable = 8,
    /// The file is over the budget's limit.
    TooLarge = 9,
    /// The driver returned an error for the data.
    DriverRefused = 10,
    /// The driver accepted the data, and dropped it.
    NotTaken = 11,
    /// The driver died reading the file, which has been set aside.
    CrashedDriver = 12,
    /// The driver died on the rebuilt file too. Loading and saving stay off until the driver
    /// changes or the cache is cleared.
    LoadingOff = 13,
    /// PIPEWARM_DISABLE is set.
    Disabled = 14,
    /// The system has no cache folder, and none was given.
    NoFolder = 15,
    /// A capture tool gives the device a new UUID at each run, so nothing is stored for it.
    CaptureTool = 16,
    /// Something else: see the text.
    Other = 17,
}

impl From<Reason> for PipewarmReason {
    fn from(reason: Reason) -> Self {
        match reason {
            Reason::NoFile => Self::NoFile,
            Reason::OtherDevice => Self::OtherDevice,
            Reason::DriverChanged => Self::DriverChanged,
            Reason::ContentVersionChanged => Self::ContentVersionChanged,
            Reason::Truncated => Self::Truncated,
            Reason::WrongChecksum => Self::WrongChecksum,
            Reason::UnknownFormat => Self::UnknownFormat,
            Reason::Unreadable => Self::Unreadable,
            Reason::TooLarge => Self::TooLarge,
            Reason::DriverRefused => Self::DriverRefused,
            Reason::NotTaken => Self::NotTaken,
            Reason::CrashedDriver => Self::CrashedDriver,
            Reason::LoadingOff => Self::LoadingOff,
            Reason::Disabled => Self::Disabled,
            Reason::NoFolder => Self::NoFolder,
            Reason::CaptureTool => Self::CaptureTool,
            _ => Self::Other,
        }
    }
}

/// What opening found. Its strings last as long as the cache or the list that it came from.
#[repr(C)]
pub struct PipewarmReport {
    /// sizeof(PipewarmReport), set by the caller.
    pub size: u32,
    /// Why the start was cold, or PIPEWARM_REASON_NONE if it was warm.
    pub reason: PipewarmReason,
    /// One line for the log: "warm: 1,204 KiB in 2.1 ms", or "cold: the driver changed".
    pub text: *const c_char,
    /// The file, whether or not it exists. Null if there is no place for one.
    pub path: *const c_char,
    /// The size of the data loaded; 0 when cold.
    pub bytes: u64,
    /// The time spent opening, on whichever thread, the driver's part included.
    pub elapsed_ns: u64,
}

// SAFETY: the members are integers and two pointers, with no padding; reason 0 exists.
unsafe impl Extensible for PipewarmReport {}

/// A report, with the strings that C is given pointers to.
pub(crate) struct OwnedReport {
    report: Report,
    text: CString,
    path: Option<CString>,
}

impl OwnedReport {
    pub(crate) fn new(report: &Report) -> Self {
        Self {
            report: report.clone(),
            text: c_string(report.to_string()),
            path: report.path().map(c_path),
        }
    }

    /// Whether both reports describe the same opening of a cache.
    pub(crate) fn same_open(&self, report: &Report) -> bool {
        self.report.elapsed() == report.elapsed() && self.report.to_string() == report.to_string()
    }

    pub(crate) fn to_c(&self) -> PipewarmReport {
        let report = &self.report;
        PipewarmReport {
            size: 0,
            reason: report.reason().map_or(PipewarmReason::None, Into::into),
            text: self.text.as_ptr(),
            path: self.path.as_ref().map_or(ptr::null(), |path| path.as_ptr()),
            bytes: report.bytes(),
            elapsed_ns: report.elapsed().as_nanos() as u64,
        }
    }
}
