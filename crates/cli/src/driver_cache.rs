//! The disk cache that a driver keeps by itself, and how to turn it off.

/// The environment variables that turn off the disk caches of Mesa, NVIDIA's driver and AMD's.
pub const OFF: [(&str, &str); 3] = [
    ("MESA_SHADER_CACHE_DISABLE", "true"),
    ("__GL_SHADER_DISK_CACHE", "0"),
    ("AMD_VK_USE_PIPELINE_CACHE", "0"),
];

/// Whether [`OFF`] is known to work on the driver with this description. It has been tested on Mesa
/// alone.
pub fn is_known_off(driver: &str) -> bool {
    driver.contains("Mesa")
}
