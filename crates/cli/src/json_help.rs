//! Each command's JSON fields, as `--help` shows them. They are never renamed or removed.

pub const START: &str = "\
JSON fields:
  load       \"warm\" or \"cold\"
  reason     why it was cold, such as \"no file\"; the values found go to standard error
  path       the cache file, also when cold; null if there is no cache folder
  pipelines  --count
  hits       how many the driver found in the cache; null if its feedback is missing or known to be wrong
  saved      whether anything was written
  open_ms, create_ms, save_ms
             the time in opening the cache, in the creation calls, and in closing it
  warmed     with --warm-up only: the keys run, failed ones included
  linked     with --libraries only: the pipelines linked; 0 after a fallback to whole ones";

pub const BENCH: &str = "\
JSON fields:
  device, driver    their names
  pipelines         --count
  cold, warm        each has hits, open_ms, create_ms, and their sum, total_ms
  replayed          the same, and replay_ms, which is not in the total
  caches            false if the driver caches nothing
  speed_up          the cold total over the warm one; null if the driver caches nothing
  driver_cache_off  whether the driver's own disk cache is known to have been off";

pub const RUN: &str = "\
The exit code is the program's, or 126 or 127 if it cannot start.

JSON fields, on the last line of standard error:
  loaded, pipelines, from_shards, unsharded, ms, compile_ms, warnings, report";

pub const INSPECT: &str = "\
JSON fields (verify prints {\"files\": [...]}, with one such object for each file):
  path, format     the file, and its layout
  kind             vulkan, wgpu, keys (a warm-up list), model, shards, wgpu-shards or recipes
  bytes, payload_bytes
                   the size of the file, and of the Vulkan blob or the list in it
  sound, error     whether it passed every check that its format allows, and why not
  verified         whether a checksum covers the payload, and matches
  device           vendor (a name, if known), vendor_id, device_id, uuid, and where the file has them
                   driver_version, pointer_width (bits) and architecture (an ELF e_machine number)
  content_version  that of one of pipewarm's caches
  model            a data-graph header: cache_type, cache_version, and the toolchain version's two
                   readings, toolchain_numbers and toolchain_text
  keys             the number of keys in a warm-up list
  entries, sound_entries
                   only for a pack
  archive          a .foz file's application, whether it is cut_short, and its numbers of entries,
                   modules, usable pipelines and those left_out

For a damaged pipewarm file, kind, device and content_version are what its header claims.";

pub const EXPORT: &str = "JSON fields: output, bytes, verified";

pub const IMPORT: &str = "\
JSON fields:
  path   the cache file
  files  each has path, imported, saved (false if it held nothing new) and error";

pub const MERGE_LISTS: &str =
    "JSON fields: output, keys, and skipped, each with a path and an error";

pub const LIST: &str = "\
JSON fields:
  folder  the app's
  files   each has path, name, kind, bytes, last_used (Unix seconds), device and content_version,
          and a pack also entries and sound_entries

With --all: folder, and apps, each with those fields and app, bytes and last_used.";

pub const PRUNE: &str = "\
JSON fields:
  folder, dry_run
  removed    each has path, bytes and cause (age, identities, total or litter), and a pack also
             entries and sound_entries
  oversized  files, as list gives them

With --all: folder, and apps, each with those fields and app, bytes and last_used.";

pub const CLEAR: &str = "JSON fields: folder, and the files removed and kept, as list gives them";
