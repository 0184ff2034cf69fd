//! The causes of a cold start.

use std::fmt;

/// Why a start was cold, or a file cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// Nothing has been saved yet.
    NoFile,
    /// What is stored belongs to another GPU or CPU architecture.
    OtherDevice,
    /// What is stored belongs to another driver for this GPU.
    DriverChanged,
    /// What is stored belongs to another content version.
    ContentVersionChanged,
    /// The file ends early.
    Truncated,
    /// The file's bytes have changed, or more have been added.
    WrongChecksum,
    /// The file is not pipewarm's, or is a later release's.
    UnknownFormat,
    /// The system could not read the file.
    Unreadable,
    /// The file is over the budget's limit, or so full that the cache starts again from empty.
    TooLarge,
    /// The driver returned an error for the data.
    DriverRefused,
    /// The driver accepted the data, and dropped it.
    NotTaken,
    /// Two launches in a row died with the stored data, which has been set aside.
    CrashedDriver,
    /// The driver died on the rebuilt data too, or on an empty cache, and is given no cache. It is
    /// tried again after 20 launches, and then ever more rarely.
    LoadingOff,
    /// `PIPEWARM_DISABLE` is set.
    Disabled,
    /// The system has no cache folder, and none was given.
    NoFolder,
    /// A capture tool gives the device a new UUID at each run, so nothing is stored for it.
    CaptureTool,
    /// The back end has no pipeline cache.
    Unsupported,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoFile => "no file",
            Self::OtherDevice => "the cache is for another device",
            Self::DriverChanged => "the driver changed",
            Self::ContentVersionChanged => "the content version changed",
            Self::Truncated => "the file is truncated",
            Self::WrongChecksum => "wrong checksum",
            Self::UnknownFormat => "unknown format",
            Self::Unreadable => "the file is unreadable",
            Self::TooLarge => "the file is over the size limit",
            Self::DriverRefused => "the driver refused the data",
            Self::NotTaken => "the data was not taken by the driver",
            Self::CrashedDriver => "the file crashed the driver",
            Self::LoadingOff => "loading is off after repeated driver crashes",
            Self::Disabled => "disabled by PIPEWARM_DISABLE",
            Self::NoFolder => "no cache folder",
            Self::CaptureTool => "a capture tool is attached",
            Self::Unsupported => "this back end has no pipeline cache",
        })
    }
}
