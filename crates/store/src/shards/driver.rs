//! The calls that shards need from a graphics API.

use crate::Error;
use crate::miss::Miss;

/// Makes and reads caches on one device, from any thread.
pub trait ShardDriver: Send + Sync + 'static {
    /// A cache that is destroyed when dropped.
    type Cache: Send + Sync + 'static;

    /// Creates a cache that holds all of `payloads`, which may be empty. Returns it with its size,
    /// if the driver reports one.
    ///
    /// # Safety
    ///
    /// Each payload must be what [`ShardDriver::read`] returned on this driver.
    unsafe fn create(&self, payloads: &[&[u8]]) -> Result<(Self::Cache, Option<usize>), Miss>;

    /// A size that grows when a pipeline is added. Other threads may be using the cache.
    fn size(&self, cache: &Self::Cache) -> Result<usize, Error>;

    /// The cache's payload, checked to be this device's. It holds every pipeline that the last size
    /// counted. `None` if it is only a header.
    fn read(&self, cache: &Self::Cache) -> Result<Option<Vec<u8>>, Error>;
}
