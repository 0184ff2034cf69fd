/* Workers, compaction and data-graph caches. It follows linker.h, for its triangle and REPLACE. */

static void expect_only_the_workers_pipeline(void *main_cache, VkPipelineCache handle) {
    assert(handle != *(VkPipelineCache *)main_cache);
    assert(hit_in(handle, 2) && !hit_in(handle, 3));
}

static void compile_on_a_worker(VkGraphicsPipelineCreateInfo triangle) {
    vulkan.device_create_info = &device_info;
    vulkan.api_version = GPU_API_VERSION;
    save_pipeline(1);
    PipewarmCache *cache = open_cache();
    PipewarmWorker *worker;
    OK(pipewarm_worker_create(cache, &worker));

    Recipe stored, fresh;
    gpu_describe(&gpu, 1, &stored);
    gpu_describe(&gpu, 2, &fresh);
    VkComputePipelineCreateInfo infos[] = {stored.info, fresh.info};
    VkPipeline made[3];
    assert(pipewarm_worker_create_compute_pipelines(worker, 2, infos, NULL, made) == 0);
    assert(pipewarm_worker_create_graphics_pipelines(worker, 1, &triangle, NULL, &made[2]) == 0);
    for (int index = 0; index < 3; index++) {
        assert(made[index]);
        vkDestroyPipeline(gpu.device, made[index], NULL);
    }
    PipewarmStats stats = {.size = sizeof stats};
    OK(pipewarm_cache_stats(cache, &stats));
    assert(stats.hits == 1 && stats.misses == 2);

    VkPipelineCache main_cache = pipewarm_cache_handle(cache);
    OK(pipewarm_worker_with_handle(worker, expect_only_the_workers_pipeline, &main_cache));
    NULL_IS(pipewarm_worker_with_handle(worker, NULL, NULL), "callback");
    OK(pipewarm_worker_destroy(worker));
    OK(pipewarm_cache_close(cache));
    assert(is_saved(1) && is_saved(2) && is_saved(3));
}

static void a_worker_finds_the_stored_and_its_own_are_saved(void) {
    with_triangle(compile_on_a_worker);
}

typedef struct Rebuild {
    PipewarmCache *cache;
    VkPipelineCache fresh;
} Rebuild;

static int32_t rebuild_key(void *user_data, const void *key, size_t size) {
    Rebuild *rebuild = user_data;
    uint32_t factor;
    assert(size == sizeof factor);
    memcpy(&factor, key, size);
    hit_in(rebuild->fresh, factor);
    /* The cache stays usable while pipewarm_compaction_finish waits for this. */
    return pipewarm_cache_confirm(rebuild->cache);
}

static PipewarmResult compact(PipewarmCache *cache, const PipewarmWarmUpList *list) {
    PipewarmCompaction *compaction;
    PipewarmWarmUp *warm_up;
    OK(pipewarm_compaction_begin(cache, &compaction));
    Rebuild rebuild = {cache, pipewarm_compaction_handle(compaction)};
    OK(pipewarm_warm_up_start_recent(list, 60, 1, rebuild_key, &rebuild, &warm_up));
    return pipewarm_compaction_finish(cache, compaction, warm_up);
}

static void a_compaction_keeps_only_what_was_rebuilt(void) {
    save_pipeline(1);
    save_pipeline(2);
    PipewarmCache *cache = open_cache();
    PipewarmWarmUpList *list;
    PipewarmCompaction *unwanted;
    OK(pipewarm_warm_up_list_open(&options, &list));
    OK(pipewarm_compaction_begin(cache, &unwanted));
    OK(pipewarm_compaction_discard(unwanted));
    OK(pipewarm_compaction_begin(cache, &unwanted));
    NULL_IS(pipewarm_compaction_finish(cache, unwanted, NULL), "rebuild");
    EXPECT(compact(cache, list), NOT_COMPACTED);
    assert(error_has("no pipeline") && hit(cache, 1));

    uint32_t used = 2;
    OK(pipewarm_warm_up_list_record(list, &used, sizeof used));
    OK(compact(cache, list));
    assert(hit(cache, 2));
    EXPECT(pipewarm_cache_close(cache), UNCHANGED);
    OK(pipewarm_warm_up_list_close(list));
    assert(is_saved(2) && !is_saved(1));
}

/* A data-graph header of cache version 3 and toolchain 2.38.0, and one word of model. */
static const uint32_t MODEL[] = {28, 1000629000, 0, 3, 2, 38, 0, 0x5eed};
static int models_seen;

/* No driver here has the extension, so this answers with an empty cache of the real one's. */
static VkResult take_model(VkDevice device, const VkPipelineCacheCreateInfo *info,
                           const VkAllocationCallbacks *allocator, VkPipelineCache *cache) {
    assert(info->initialDataSize == sizeof MODEL);
    assert(!memcmp(info->pInitialData, MODEL, sizeof MODEL));
    models_seen++;
    return vkCreatePipelineCache(device, &(VkPipelineCacheCreateInfo){.sType = info->sType},
                                 allocator, cache);
}

static void an_accepted_model_reaches_the_driver_and_no_other(void) {
    REPLACE(vkCreatePipelineCache, take_model);
    const uint32_t toolchains[] = {2, 37, 0, 2, 38, 0};
    PipewarmAcceptedModels accepted = {sizeof accepted, 0, 3, 4, toolchains, 2};
    PipewarmDataGraphCache *cache;
#define CREATE(size) pipewarm_data_graph_cache_create(&vulkan, MODEL, size, &accepted, &cache)
#define LOAD(name) pipewarm_data_graph_cache_load(&vulkan, &options, name, &accepted, &cache)
    EXPECT(CREATE(sizeof MODEL), VULKAN_RULE);
    vulkan.features = PIPEWARM_FEATURE_DATA_GRAPH_MODEL;
    EXPECT(CREATE(27), BAD_FILE);
    OK(CREATE(sizeof MODEL));
    assert(pipewarm_data_graph_cache_handle(cache));
    OK(pipewarm_data_graph_cache_destroy(cache));

    EXPECT(LOAD("upscaler"), BAD_FILE);
    EXPECT(pipewarm_model_save(&options, "upscaler", "junk", 4), BAD_FILE);
    OK(pipewarm_model_save(&options, "upscaler", MODEL, sizeof MODEL));
    OK(LOAD("upscaler"));
    PipewarmModelHeader header = {.size = sizeof header};
    OK(pipewarm_data_graph_cache_header(cache, &header));
    assert(header.cache_version == 3 && header.toolchain_version[1] == 38);
    OK(pipewarm_data_graph_cache_destroy(cache));

    accepted.toolchain_count = 1;
    EXPECT(LOAD("upscaler"), BAD_FILE);
    assert(!cache && error_has("toolchain"));
    accepted.toolchain_count = 0;
    INVALID(LOAD("upscaler"), "toolchain_count");
    assert(models_seen == 2);
#undef CREATE
#undef LOAD
}
