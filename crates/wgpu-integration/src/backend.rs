//! Reads wgpu's cache back for a save.

use pipewarm_core::internal::wgpu::HEADER_LEN;
use pipewarm_store::internal::{Backend, Merged, Miss, Snapshot, same_size};

use crate::Error;
use crate::vulkan::{Vulkan, data_of};

pub(crate) struct WgpuBackend {
    pub(crate) cache: wgpu::PipelineCache,
    vulkan: Vulkan,
    /// The data has nothing new while it has one of these lengths. A load sets both the file's and
    /// the driver's estimate, because some drivers rewrite the data and some overestimate.
    unchanged: [Option<usize>; 2],
    /// The data that the last poll read to learn its length, kept for the save that may follow.
    polled: Option<Vec<u8>>,
    read_len: Option<usize>,
}

impl WgpuBackend {
    /// # Safety
    ///
    /// `payload` is what [`wgpu::PipelineCache::get_data`] gave on this driver.
    pub(crate) unsafe fn new(vulkan: &Vulkan, payload: Option<&[u8]>) -> Result<Self, Miss> {
        // SAFETY: the caller promises that the payload is this driver's own.
        let (cache, size) = unsafe { vulkan.create_cache(payload) }?;
        let predicted = size.and_then(|size| size.checked_add(HEADER_LEN));
        Ok(Self {
            cache,
            vulkan: vulkan.clone(),
            unchanged: [payload.map(<[u8]>::len), predicted],
            polled: None,
            read_len: None,
        })
    }
}

impl Backend for WgpuBackend {
    fn poll(&mut self) -> Result<Option<u64>, Error> {
        self.polled = None;
        let len = self.polled.insert(data_of(&self.cache)?).len();
        let mut unchanged = self.unchanged.into_iter().flatten();
        Ok((!unchanged.any(|before| same_size(before, len))).then_some(len as u64))
    }

    fn read(&mut self) -> Result<Snapshot, Error> {
        let data = self
            .polled
            .take()
            .map_or_else(|| data_of(&self.cache), Ok)?;
        self.read_len = Some(data.len());
        Ok(Snapshot {
            data,
            repeatable: true,
        })
    }

    fn merge(&mut self, own: Vec<u8>, stored: &[u8]) -> Result<Merged, Error> {
        // SAFETY: the session has verified `stored` as this driver's own.
        let scratch = match unsafe { self.vulkan.seed(&[stored]) } {
            Ok((scratch, _)) => scratch,
            Err(miss) => return Ok(Merged::Refused(own, miss)),
        };
        // SAFETY: `own` is what `read` got from this driver.
        let (source, _) = unsafe { self.vulkan.seed(&[&own]) }.map_err(|miss| {
            Error::driver(format!("it would not take its own data back: {miss}"))
        })?;
        drop(own);
        // SAFETY: no other thread has the scratch cache.
        unsafe { self.vulkan.driver.merge(scratch.handle, source) }?;
        self.vulkan.payload(scratch).map(Merged::Both)
    }

    fn saved(&mut self) {
        self.unchanged = [self.read_len, None];
    }

    fn idle(&mut self) {
        self.polled = None;
    }
}

/// The back end of a session that has no cache, and whose saving is therefore off.
pub(crate) struct NullBackend;

impl Backend for NullBackend {
    fn poll(&mut self) -> Result<Option<u64>, Error> {
        Ok(None)
    }

    fn read(&mut self) -> Result<Snapshot, Error> {
        Err(Error::SavingOff("there is no pipeline cache"))
    }

    fn merge(&mut self, own: Vec<u8>, _: &[u8]) -> Result<Merged, Error> {
        Ok(Merged::Both(own))
    }

    fn saved(&mut self) {}
}
