//! The disk cache that a driver keeps by itself, and how to turn it off.

/// The switches of Mesa, NVIDIA and AMD's own driver.
pub const OFF: [(&str, &str); 3] = [
    ("MESA_SHADER_CACHE_DISABLE", "true"),
    ("__GL_SHADER_DISK_CACHE", "0"),
    ("AMD_VK_USE_PIPELINE_CACHE", "0"),
];

/// Whether [`OFF`] is known to work on the driver with this description. It has been tested on Mesa
/// alone.
pub fn is_surely_off(driver: &str) -> bool {
    driver.contains("Mesa")
}
