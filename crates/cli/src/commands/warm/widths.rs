//! Which pointer widths an app is compiled for, and the GPUs that each width's drivers offer.

use pipewarm_ash::{Options, PayloadKind, Store};
use pipewarm_replay::internal::{Gpu, Launch};
use pipewarm_store::internal::stored_name;

use super::{gpu, protocol, supervisor};
use crate::child::{self, Child};
use crate::failure::Failure;
use crate::output::note;
use crate::recordings::Recordings;
use crate::width::{HAS_TWO_WIDTHS, Width, recent_gpus};

pub const FOREIGN: &str =
    "it was built for another architecture, whose driver this command cannot load";

/// The GPU as each of this machine's widths last saw it, the latest first.
pub fn by_width(gpus: impl IntoIterator<Item = Gpu>) -> Vec<(Width, Gpu)> {
    let mut found: Vec<(Width, Gpu)> = Vec::new();
    for gpu in gpus {
        let is_new = |width: &Width| found.iter().all(|it| it.0 != *width);
        found.extend(Width::of(&gpu.identity).filter(is_new).map(|it| (it, gpu)));
    }
    found
}

/// The GPUs that the shards of the cache with this stored name are for, the last used first.
pub fn gpus_of_shards(store: &Store, name: &str) -> Result<Vec<Gpu>, Failure> {
    let mut shards = store.list()?;
    shards.retain(|it| it.kind() == PayloadKind::Shards && it.name() == name);
    shards.sort_by_key(|it| it.last_used());
    let identities = shards.iter().rev().filter_map(|it| it.identity());
    let gpus = identities.map(|identity| Gpu {
        name: format!("{:04x}:{:04x}", identity.vendor_id, identity.device_id),
        identity,
        is_cpu: false,
    });
    Ok(gpus.collect())
}

/// The widths for one app. Its launches decide, or else the files that it ships, or else its shards.
pub fn choose(
    options: &Options,
    launch: &Launch,
    inputs: &Recordings,
) -> Result<Vec<Width>, Failure> {
    let widths = |gpus: Vec<Gpu>| by_width(gpus).into_iter().map(|it| it.0).collect();
    let mut chosen: Vec<Width> = widths(recent_gpus(launch).cloned().collect());
    if chosen.is_empty() && launch.gpu.is_some() {
        return Err(Failure::bad_call(format!(
            "nothing was compiled for the game: {FOREIGN}. For a build that runs here, give --bits"
        )));
    }
    if chosen.is_empty() && HAS_TWO_WIDTHS {
        chosen.extend(inputs.widths());
    }
    if chosen.is_empty() {
        // A folder that cannot be listed fails in the child, which says why.
        let stored = || gpus_of_shards(&Store::open(options)?, &stored_name(options)?);
        chosen = widths(stored().unwrap_or_default());
    }
    if chosen.is_empty() {
        chosen.push(Width::OWN);
    }
    Ok(chosen)
}

/// The GPUs that a process of this width sees, the preferred one first.
pub fn list_gpus(width: Width) -> Result<Vec<Gpu>, Failure> {
    let mut command = child::command_of(width, "warm-child")?;
    command.arg("--list-gpus");
    let mut list = || {
        let mut child = Child::spawn(&mut command, protocol::is_message, |line| note(line))?;
        let message = supervisor::receive(&mut child, false, None)?.unwrap_or_default();
        let gpus = message["gpus"].as_array().into_iter().flatten();
        let gpus: Vec<_> = gpus.filter_map(gpu::decode).collect();
        if gpus.is_empty() {
            let why = format!("listing the GPUs crashed ({})", child.wait()?);
            return Err(Failure::bad_call(why));
        }
        Ok(gpus)
    };
    list().map_err(|failure| match width {
        Width::OWN => failure,
        _ => Failure::bad_call(format!(
            "nothing was compiled for the 32-bit game, which needs the 32-bit C library, Vulkan \
             loader and driver: {failure}"
        )),
    })
}
