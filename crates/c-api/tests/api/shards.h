/* Cases for api.c: the sharded cache. */

static PipewarmShardedCache *open_sharded(void) {
    PipewarmShardedCache *cache;
    OK(pipewarm_sharded_cache_open(&vulkan, &options, &cache));
    return cache;
}

static int hit_in_shard(PipewarmShardedCache *cache, const char *key, uint32_t factor) {
    PipewarmShard *shard;
    OK(pipewarm_shard_acquire(cache, key, strlen(key), &shard));
    int found = hit_in(pipewarm_shard_handle(shard), factor);
    OK(pipewarm_shard_release(shard));
    return found;
}

static void each_key_has_a_shard_that_lasts(void) {
    PipewarmShardedCache *cache = open_sharded();
    PipewarmFlusher *flusher;
    OK(pipewarm_flusher_create(&flusher));
    OK(pipewarm_flusher_attach_sharded_cache(flusher, cache));
    assert(!hit_in_shard(cache, "stone", 2));
    OK(pipewarm_flusher_flush(flusher));
    EXPECT(pipewarm_sharded_cache_save(cache), UNCHANGED);
    assert(!hit_in_shard(cache, "wood", 3));
    OK(pipewarm_sharded_cache_discard(cache));
    EXPECT(pipewarm_flusher_flush(flusher), CLOSED);
    OK(pipewarm_flusher_destroy(flusher));

    cache = open_sharded();
    PipewarmReport report = {.size = sizeof report};
    OK(pipewarm_sharded_cache_report(cache, &report));
    assert(report.reason == PIPEWARM_REASON_NONE && access(report.path, R_OK) == 0);
    assert(pipewarm_sharded_cache_contains(cache, "stone", 5));
    assert(!pipewarm_sharded_cache_contains(cache, "wood", 4));
    assert(hit_in_shard(cache, "stone", 2) && !hit_in_shard(cache, "wood", 2));
    OK(pipewarm_sharded_cache_confirm(cache));
    OK(pipewarm_sharded_cache_close(cache));
}

static void the_sharded_helpers_create_and_count(void) {
    vulkan.api_version = VK_API_VERSION_1_3;
    PipewarmShardedCache *cache = open_sharded();
    Recipe recipe;
    VkPipeline made;
    gpu_describe(&gpu, 2, &recipe);
    for (int round = 0; round < 2; round++) {
        assert(pipewarm_sharded_cache_create_compute_pipelines(cache, "k", 1, 1, &recipe.info, NULL,
                                                               &made) == VK_SUCCESS);
        vkDestroyPipeline(gpu.device, made, NULL);
    }
    PipewarmStats stats = {.size = sizeof stats};
    OK(pipewarm_sharded_cache_stats(cache, &stats));
    assert(stats.pipelines == 2 && stats.hits == 1 && stats.misses == 1);

    assert(pipewarm_sharded_cache_create_graphics_pipelines(cache, NULL, 1, 0, NULL, NULL, NULL) ==
           VK_ERROR_UNKNOWN);
    assert(error_has("`key` is null"));
    PipewarmShard *shard;
    NULL_IS(pipewarm_shard_acquire(NULL, "k", 1, &shard), "cache");
    assert(pipewarm_shard_handle(shard) == VK_NULL_HANDLE);
    OK(pipewarm_sharded_cache_close(cache));
}
