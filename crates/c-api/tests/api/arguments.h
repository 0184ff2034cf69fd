/* Cases for api.c: bad arguments, and structures of other releases. */

static int32_t does_nothing(void *user_data, const void *key, size_t size) {
    (void)user_data, (void)key, (void)size;
    return 0;
}

static void a_null_argument_is_an_error(void) {
    PipewarmCache *cache = open_cache(), *no_cache = cache;
    PipewarmReport report = {.size = sizeof report};
    PipewarmStats stats = {.size = sizeof stats};
    VkPipelineCache handle = pipewarm_cache_handle(cache);
    NULL_IS(pipewarm_cache_open(NULL, &options, &no_cache), "vulkan");
    assert(no_cache == NULL);
    NULL_IS(pipewarm_cache_open(&vulkan, NULL, &no_cache), "options");
    assert(pipewarm_cache_handle(NULL) == VK_NULL_HANDLE && error_has("`cache` is null"));
    NULL_IS(pipewarm_cache_open(&vulkan, &options, NULL), "cache");
    NULL_IS(pipewarm_cache_report(NULL, &report), "cache");
    NULL_IS(pipewarm_cache_report(cache, NULL), "report");
    NULL_IS(pipewarm_cache_stats(NULL, &stats), "cache");
    NULL_IS(pipewarm_cache_stats(cache, NULL), "stats");
    NULL_IS(pipewarm_cache_confirm(NULL), "cache");
    NULL_IS(pipewarm_cache_save(NULL), "cache");
    NULL_IS(pipewarm_cache_save_exclusive(NULL), "cache");
    NULL_IS(pipewarm_cache_close(NULL), "cache");
    NULL_IS(pipewarm_cache_discard(NULL), "cache");
    NULL_IS(pipewarm_cache_merge(NULL, 1, &handle), "cache");
    NULL_IS(pipewarm_cache_merge(cache, 1, NULL), "sources");
    OK(pipewarm_cache_merge(cache, 0, NULL));
    NULL_IS(pipewarm_cache_merge_concurrently(NULL, 1, &handle), "cache");
    NULL_IS(pipewarm_cache_merge_concurrently(cache, 1, NULL), "sources");
    NULL_IS(pipewarm_cache_merge_saved(NULL, &options, &report), "cache");
    NULL_IS(pipewarm_cache_merge_saved(cache, NULL, &report), "source");
    NULL_IS(pipewarm_cache_merge_saved(cache, &options, NULL), "report");
    NULL_IS(pipewarm_cache_import(NULL, "file"), "cache");
    NULL_IS(pipewarm_cache_import(cache, NULL), "path");

    Recipe recipe;
    VkPipeline pipeline;
    gpu_describe(&gpu, 2, &recipe);
    assert(pipewarm_cache_create_compute_pipelines(NULL, 1, &recipe.info, NULL, &pipeline) < 0);
    assert(pipeline == VK_NULL_HANDLE && error_has("`cache` is null"));
    assert(pipewarm_cache_create_compute_pipelines(cache, 1, &recipe.info, NULL, NULL) < 0);
    assert(pipewarm_cache_create_graphics_pipelines(cache, 1, NULL, NULL, &pipeline) < 0);
    assert(error_has("`infos` is null"));

    /* The leak check shows that a call which ends an object does so even when it fails. */
    PipewarmPreload *preload;
    PipewarmOpening *opening;
    NULL_IS(pipewarm_preload_start(NULL, &options, &preload), "vulkan");
    NULL_IS(pipewarm_preload_start(&vulkan, NULL, &preload), "options");
    NULL_IS(pipewarm_preload_start(&vulkan, &options, NULL), "preload");
    NULL_IS(pipewarm_preload_destroy(NULL), "preload");
    NULL_IS(pipewarm_preload_open(NULL, &vulkan, &opening), "preload");
    OK(pipewarm_preload_start(&vulkan, &options, &preload));
    NULL_IS(pipewarm_preload_open(preload, NULL, &opening), "vulkan");
    OK(pipewarm_preload_start(&vulkan, &options, &preload));
    NULL_IS(pipewarm_preload_open(preload, &vulkan, NULL), "opening");
    NULL_IS(pipewarm_opening_status(NULL), "opening");
    NULL_IS(pipewarm_opening_wait(NULL, &no_cache), "opening");
    OK(pipewarm_preload_start(&vulkan, &options, &preload));
    OK(pipewarm_preload_open(preload, &vulkan, &opening));
    NULL_IS(pipewarm_opening_wait(opening, NULL), "cache");

    PipewarmWarmUpList *list;
    NULL_IS(pipewarm_warm_up_list_open(NULL, &list), "options");
    NULL_IS(pipewarm_warm_up_list_open(&options, NULL), "list");
    OK(pipewarm_warm_up_list_open(&options, &list));
    NULL_IS(pipewarm_warm_up_list_report(NULL, &report), "list");
    NULL_IS(pipewarm_warm_up_list_report(list, NULL), "report");
    NULL_IS(pipewarm_warm_up_list_add_shipped(NULL, "x", 1), "list");
    NULL_IS(pipewarm_warm_up_list_add_shipped(list, NULL, 1), "file");
    NULL_IS(pipewarm_warm_up_list_record(NULL, "x", 1), "list");
    NULL_IS(pipewarm_warm_up_list_record(list, NULL, 1), "key");
    NULL_IS(pipewarm_warm_up_list_save(NULL), "list");
    NULL_IS(pipewarm_warm_up_list_close(NULL), "list");

    PipewarmWarmUp *warm_up;
    PipewarmProgress progress = {.size = sizeof progress};
    NULL_IS(pipewarm_warm_up_start(NULL, 1, does_nothing, NULL, &warm_up), "list");
    NULL_IS(pipewarm_warm_up_start(list, 1, NULL, NULL, &warm_up), "callback");
    NULL_IS(pipewarm_warm_up_start(list, 1, does_nothing, NULL, NULL), "warm_up");
    OK(pipewarm_warm_up_start(list, 1, does_nothing, NULL, &warm_up));
    NULL_IS(pipewarm_warm_up_progress(NULL, &progress), "warm_up");
    NULL_IS(pipewarm_warm_up_progress(warm_up, NULL), "progress");
    NULL_IS(pipewarm_warm_up_cancel(NULL), "warm_up");
    NULL_IS(pipewarm_warm_up_wait(NULL), "warm_up");
    NULL_IS(pipewarm_warm_up_destroy(NULL), "warm_up");

    PipewarmFlusher *flusher;
    NULL_IS(pipewarm_flusher_create(NULL), "flusher");
    OK(pipewarm_flusher_create(&flusher));
    NULL_IS(pipewarm_flusher_attach_cache(NULL, cache), "flusher");
    NULL_IS(pipewarm_flusher_attach_cache(flusher, NULL), "cache");
    NULL_IS(pipewarm_flusher_attach_list(NULL, list), "flusher");
    NULL_IS(pipewarm_flusher_attach_list(flusher, NULL), "list");
    NULL_IS(pipewarm_flusher_flush(NULL), "flusher");
    NULL_IS(pipewarm_flusher_destroy(NULL), "flusher");
    NULL_IS(pipewarm_log_set(PIPEWARM_LOG_INFO, NULL, NULL), "callback");

    OK(pipewarm_flusher_destroy(flusher));
    OK(pipewarm_warm_up_destroy(warm_up));
    EXPECT(pipewarm_warm_up_list_close(list), UNCHANGED);
    EXPECT(pipewarm_cache_close(cache), UNCHANGED);
}

/* Opens with one field changed, which must be refused with `text`. */
#define REFUSED(structure, field, value, text)                         \
    do {                                                               \
        PipewarmVulkan good_vulkan = vulkan;                           \
        PipewarmOptions good_options = options;                        \
        PipewarmCache *cache;                                          \
        structure.field = value;                                       \
        INVALID(pipewarm_cache_open(&vulkan, &options, &cache), text); \
        vulkan = good_vulkan, options = good_options;                  \
    } while (0)

static PFN_vkVoidFunction VKAPI_CALL finds_nothing(VkInstance instance, const char *name) {
    (void)instance, (void)name;
    return NULL;
}

static void a_null_field_or_a_missing_function_is_an_error(void) {
    REFUSED(vulkan, get_instance_proc_addr, NULL, "`vulkan->get_instance_proc_addr` is null");
    REFUSED(vulkan, instance, NULL, "`vulkan->instance` is null");
    REFUSED(vulkan, physical_device, NULL, "`vulkan->physical_device` is null");
    REFUSED(vulkan, device, NULL, "`vulkan->device` is null");
    REFUSED(options, app, NULL, "`options->app` is null");
    REFUSED(vulkan, get_instance_proc_addr, finds_nothing, "vkGetPhysicalDeviceProperties");
}

static void bad_values_are_errors(void) {
    REFUSED(options, size, 0, "`options->size` is 0");
    REFUSED(options, size, sizeof options - 1, "`options->size`");
    REFUSED(options, size, 0xcccccccc, "`options->size`");
    REFUSED(options, app, " ", "blank");
    REFUSED(options, name, "\xff", "not UTF-8");
    REFUSED(options, flags, 0x100, "0x100");
    REFUSED(vulkan, flags, 0x100, "0x100");
    REFUSED(vulkan, features, 0x100, "0x100");
    REFUSED(vulkan, reserved, 1, "reserved");
    options.autosave_ms = 1;
    REFUSED(options, flags, PIPEWARM_OPTION_READ_ONLY, "cannot autosave");
}

/* On the heap and of exactly that size, so that the sanitizer sees a copy past its end. */
static void *cut_to(const void *structure, uint32_t size) {
    void *cut = memcpy(malloc(size), structure, size);
    return memcpy(cut, &size, sizeof size);
}

static void shorter_and_longer_inputs_work(void) {
    save_pipeline(2);
    PipewarmCache *cache;
    PipewarmVulkan *old_vulkan = cut_to(&vulkan, offsetof(PipewarmVulkan, device_create_info));
    PipewarmOptions *old_options = cut_to(&options, offsetof(PipewarmOptions, content_version));
    OK(pipewarm_cache_open(old_vulkan, old_options, &cache));
    assert(hit(cache, 2));
    EXPECT(pipewarm_cache_close(cache), UNCHANGED);
    free(old_vulkan), free(old_options);

    struct {
        PipewarmOptions known;
        uint64_t later;
    } newer = {options, 0};
    newer.known.size = sizeof newer;
    OK(pipewarm_cache_open(&vulkan, &newer.known, &cache));
    assert(hit(cache, 2));
    EXPECT(pipewarm_cache_close(cache), UNCHANGED);
    newer.later = 1;
    INVALID(pipewarm_cache_open(&vulkan, &newer.known, &cache), "sets a field at byte");
}

static void shorter_and_longer_outputs_work(void) {
    PipewarmCache *cache = open_cache();
    PipewarmReport older = {.size = offsetof(PipewarmReport, bytes), .bytes = 77};
    OK(pipewarm_cache_report(cache, &older));
    assert(older.reason == PIPEWARM_REASON_NO_FILE && older.path && older.bytes == 77);
    struct {
        PipewarmReport known;
        uint64_t later;
    } newer = {{.size = sizeof newer}, 77};
    OK(pipewarm_cache_report(cache, &newer.known));
    assert(newer.known.size == sizeof newer && newer.known.elapsed_ns > 0 && newer.later == 0);
    OK(pipewarm_cache_discard(cache));
}
