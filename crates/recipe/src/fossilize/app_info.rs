//! Parses the application that an archive was recorded from.

use std::ffi::CString;

use serde_json::Value as Json;

use crate::device::AppInfo;
use crate::table::support::{CORE_FEATURES, FEATURES};

/// Fossilize records no extensions, and only the few features that it knows to affect the code.
pub fn parse(entry: &Json) -> AppInfo {
    let (application, device) = (&entry["applicationInfo"], &entry["physicalDeviceFeatures"]);
    let name = |key| CString::new(application[key].as_str()?).ok();
    let number = |key| application[key].as_u64().and_then(|it| it.try_into().ok());

    let chain = device["pNext"].as_array().into_iter().flatten();
    let chain = chain.filter_map(|next| {
        let row = FEATURES.iter().find(|row| next["sType"] == row.0)?;
        Some((next, row.2))
    });
    let features = chain
        .chain([(device, CORE_FEATURES)])
        .flat_map(|(json, names)| {
            names
                .split(' ')
                .filter(|name| json[name].as_u64().is_some_and(|on| on != 0))
        });
    AppInfo {
        name: name("applicationName"),
        version: number("applicationVersion").unwrap_or(0),
        engine: name("engineName"),
        engine_version: number("engineVersion").unwrap_or(0),
        api_version: number("apiVersion").unwrap_or(0),
        features: features.map(str::to_owned).collect(),
        ..AppInfo::default()
    }
}
