//! Gives the shared library the name by which programs load it. Its 0 is the ABI's version, which
//! growing structures and new functions leave alone.

fn main() {
    let target = |key| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    let argument = match target("OS").as_str() {
        // An APK holds only files whose names end in `.so`.
        "android" => Some("-soname,libpipewarm.so"),
        _ if target("VENDOR") == "apple" => Some("-install_name,@rpath/libpipewarm.0.dylib"),
        _ if target("FAMILY") == "unix" => Some("-soname,libpipewarm.so.0"),
        _ => None,
    };
    if let Some(argument) = argument {
        println!("cargo::rustc-cdylib-link-arg=-Wl,{argument}");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
