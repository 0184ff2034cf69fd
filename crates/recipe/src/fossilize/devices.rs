//! Works out the devices to replay an archive on, since it lists no extensions and few features.

use ash::vk;

use crate::device::{AppInfo, Requirement};

/// These features make more shaders valid, but no capability in a shader shows that it needs them.
const PERMISSIVE: &[&str] = &[
    "fragmentStoresAndAtomics",
    "vertexPipelineStoresAndAtomics",
    "scalarBlockLayout",
    "uniformBufferStandardLayout",
    "shaderSubgroupExtendedTypes",
    "shaderZeroInitializeWorkgroupMemory",
    "workgroupMemoryExplicitLayoutScalarBlockLayout",
    "maintenance4",
];

/// These change a driver's key even for pipelines that do not use them, and Fossilize does not
/// record them. RADV hashes the first, Honeykrisp the second, and ANV the third in a fragment shader library.
pub const KEYED_FEATURES: &[&str] = &["smoothLines", "customBorderColors", "VK_EXT_mesh_shader"];

/// The devices on which to replay an archive of `app` whose pipelines have these `requirements`.
///
/// Nothing in an archive shows whether the `KEYED_FEATURES` features were on, so there is one device without them and
/// one with them. Where the driver's key is the same on both, the second finds the pipeline in the first's shard.
pub fn devices(
    mut app: AppInfo,
    requirements: impl IntoIterator<Item = Requirement>,
) -> [AppInfo; 2] {
    if app.api_version == 0 {
        app.api_version = vk::API_VERSION_1_3;
    }
    for requirement in requirements {
        let Requirement::Any(expression) = requirement else {
            continue;
        };
        // A program that has this extension enables its feature too, which lets shaders leave out `PointSize`.
        if expression.contains("VK_KHR_maintenance5") {
            app.inferred.insert("maintenance5".to_owned());
        }
        // Where any of several features allows a capability, each allows another use of it, so all are enabled.
        let is_open = |name: &str| !name.starts_with("VK_") && !app.features.contains(name);
        if expression.split('|').all(is_open) {
            app.inferred
                .extend(expression.split('|').map(str::to_owned));
        } else {
            app.inferred.insert(expression.to_owned());
        }
    }
    app.inferred
        .extend(PERMISSIVE.iter().map(ToString::to_string));
    let mut keyed = app.clone();
    keyed
        .inferred
        .extend(KEYED_FEATURES.iter().map(ToString::to_string));
    [app, keyed]
}
