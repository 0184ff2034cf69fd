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
  new_driver        the same for play with recipes alone and nothing run first, and its stalls
  replayed          the same as cold, and replay_ms, which is not in the total
  caches            false if the driver caches nothing
  speed_up          the cold total over the warm one; null if the driver caches nothing
  driver_cache_off  whether the driver's own disk cache is known to have been off";

pub const RUN: &str = "\
The exit code is the program's, or 126 or 127 if it cannot start.

JSON fields, on the last line of standard error:
  loaded, pipelines, from_shards, unsharded, ms, compile_ms, warnings, report
  causes                why the program compiled: the numbers never_recorded, not_replayed,
                        replay_too_late, replay_missed and not_cacheable
  not_replayed_reasons  each has a number of pipelines, and a reason: off, left_out, unsupported,
                        failed, crashed or cannot_save
  waited_for_replay     how many of from_shards the program first had to wait for
  replayed              how many pipelines replay created meanwhile
  left_running          whether processes that the program started are known to be running still
  devices               each has device and driver, their names";

pub const WARM: &str = "\
JSON fields:
  replayed, current, skipped, failed
            how many pipelines were compiled now, were compiled already, are unsupported, or failed
  reasons   why some were skipped: each has a reason and a number of pipelines
  failures  each has a pipeline and an error
  unusable  the inputs that could not be used: each has a path and an error
  app, name, device, time_ms

With --all: replayed and failed in all, time_ms, and apps, in the order taken. Each has app, name and state:
  \"warmed\"       with the fields above
  \"current\"      there was nothing to compile
  \"skipped\"      with a reason
  \"failed\"       with an error";

pub const COVERAGE: &str = "\
The exit code is 1 below the minimum.

JSON fields:
  pipelines, covered  how many the runs created, and how many of those SHIPPED has
  percent, min, passed
  missing             each has a pipeline, its labels and builds, and debug_info: whether SHIPPED has
                      its shaders with other debug information
  unused              how many of SHIPPED's pipelines no run created
  unusable            the inputs that could not be used: each has a path and an error";

pub const SCHEDULE: &str = "\
JSON fields:
  installed    whether the job is installed now
  definitions  the units or the task that were installed, found or removed: each has a name and a text";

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
  recipes          a pack of recipes' app and cache name, its numbers of pipelines, shaders and
                   debug_shaders, and its builds and labels, each with a name and a number of pipelines
  archive          a .foz file's application, whether it is cut_short, and its numbers of entries,
                   modules, usable pipelines and those left_out

For a damaged pipewarm file, kind, device and content_version are what its header claims.";

pub const EXPORT: &str = "JSON fields: output, bytes, verified";

pub const EXPORT_SHARDS: &str = "\
JSON fields:
  output, bytes, shards
  device, content_version   what a player's must be, as inspect gives them
  damaged                   the packs that could not be read whole: each has a path and an error";

pub const IMPORT: &str = "\
JSON fields:
  path   the cache file
  files  each has path, imported, saved (false if it held nothing new) and error";

pub const MERGE_LISTS: &str =
    "JSON fields: output, keys, and skipped, each with a path and an error";

pub const MERGE_RECIPES: &str = "\
JSON fields:
  output, pipelines
  left_out  how many pipelines are damaged or cannot be read
  unusable  the inputs that could not be used: each has a path and an error
  recipes   what the file holds, as inspect gives it";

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
