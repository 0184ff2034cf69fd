//! `pipewarm export`: writes a file's Vulkan blob without its container.

use std::path::PathBuf;

use pipewarm_core::foreign::Source;
use serde_json::json;

use crate::failure::Failure;
use crate::files;
use crate::output::{Reply, lossy, size};

#[derive(clap::Args)]
pub struct Args {
    /// A pipeline cache or a model, of any format that inspect reads
    file: PathBuf,
    /// Where to write the blob; a file that is already there is replaced
    out: PathBuf,
}

pub fn run(Args { file, out }: &Args) -> Result<Reply, Failure> {
    if files::are_same(file, out) {
        return Err(Failure::bad_call(format!(
            "{} is the file being exported: name another for the blob",
            out.display()
        )));
    }
    let contents = files::read(file)?;
    let source = Source::read(&contents.bytes).map_err(|why| Failure::bad_cache(file, why))?;
    files::replace(out, source.blob())?;

    let (bytes, verified) = (source.blob().len() as u64, source.is_verified());
    let state = if verified { "verified" } else { "unverified" };
    Ok(Reply::success(
        format!("Wrote {}: {}, {state}", out.display(), size(bytes)),
        json!({ "output": lossy(out), "bytes": bytes, "verified": verified }),
    ))
}
