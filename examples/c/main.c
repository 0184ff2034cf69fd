/* The whole integration in C. Run it twice: the second start is warm. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "gpu.h"
#include <pipewarm.h>

int main(void) {
    Gpu gpu;
    gpu_choose(&gpu);
    gpu_create_device(&gpu, NULL);

    PipewarmVulkan vulkan = {
        .size = sizeof vulkan,
        .get_instance_proc_addr = vkGetInstanceProcAddr,
        .instance = gpu.instance,
        .physical_device = gpu.physical_device,
        .device = gpu.device,
        .api_version = GPU_API_VERSION,
    };
    PipewarmOptions options = {.size = sizeof options, .studio = "pipewarm", .app = "C example"};
    PipewarmCache *cache;
    if (pipewarm_cache_open(&vulkan, &options, &cache) < 0) {
        fprintf(stderr, "%s\n", pipewarm_last_error());
        return EXIT_FAILURE;
    }
    PipewarmReport report = {.size = sizeof report};
    pipewarm_cache_report(cache, &report);
    puts(report.text);

    for (uint32_t factor = 2; factor < 10; factor++) {
        Recipe recipe;
        VkPipeline pipeline;
        gpu_describe(&gpu, factor, &recipe);
        /* Or vkCreateComputePipelines with pipewarm_cache_handle(cache), which counts nothing. */
        if (pipewarm_cache_create_compute_pipelines(cache, 1, &recipe.info, NULL, &pipeline) >= 0) {
            vkDestroyPipeline(gpu.device, pipeline, NULL);
        }
    }
    PipewarmStats stats = {.size = sizeof stats};
    pipewarm_cache_stats(cache, &stats);
    if (stats.has_feedback) {
        printf("%" PRIu64 " hits in %" PRIu64 " pipelines\n", stats.hits, stats.pipelines);
    }

    if (pipewarm_cache_close(cache) < 0) {
        fprintf(stderr, "not saved: %s\n", pipewarm_last_error());
    }
    gpu_destroy(&gpu);
    return EXIT_SUCCESS;
}
