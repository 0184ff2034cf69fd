//! What shards ask of a graphics API.

use crate::Error;
use crate::miss::Miss;

/// Makes and reads caches on one device, from any thread.
pub trait ShardDriver: Send + Sync + 'static {
    /// A cache that is destroyed when dropped.
    type Cache: Send + Sync + 'static;

    /// A cache that holds all of `payloads`, of which there may be none, and its size if the driver
    /// gives one.
    ///
    /// # Safety
    ///
    /// Each payload is what [`ShardDriver::read`] gave on this driver.
    unsafe fn create(&self, payloads: &[&[u8]]) -> Result<(Self::Cache, Option<usize>), Miss>;

    /// A number that grows when a pipeline is added. Other threads may be using the cache.
    fn size(&self, cache: &Self::Cache) -> Result<usize, Error>;

    /// The cache's payload, checked as this device's. It holds all that the last size counted.
    /// `None` if it is no more than a header.
    fn read(&self, cache: &Self::Cache) -> Result<Option<Vec<u8>>, Error>;
}
