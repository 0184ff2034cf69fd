/* The linker, on a blob and on shards. */

static VkShaderModule module_of(const char *name) {
    char path[4096];
    uint32_t code[1024];
    int folder = (int)(strrchr(__FILE__, '/') - __FILE__);
    snprintf(path, sizeof path, "%.*s/../../../../examples/shaders/%s", folder, __FILE__, name);
    FILE *file = fopen(path, "rb");
    assert(file);
    VkShaderModuleCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO,
        .codeSize = fread(code, 1, sizeof code, file),
        .pCode = code,
    };
    fclose(file);
    VkShaderModule module;
    assert(vkCreateShaderModule(gpu.device, &info, NULL, &module) == VK_SUCCESS);
    return module;
}

#define STATE(type, name, ...) \
    &(VkPipeline##type##StateCreateInfo) { \
        .sType = VK_STRUCTURE_TYPE_PIPELINE_##name##_STATE_CREATE_INFO, __VA_ARGS__ \
    }

/* Lends `test` the create info of the examples' triangle. */
static void with_triangle(void (*test)(VkGraphicsPipelineCreateInfo info)) {
    VkPipelineShaderStageCreateInfo stages[2];
    for (int index = 0; index < 2; index++) {
        stages[index] = (VkPipelineShaderStageCreateInfo){
            .sType = VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO,
            .stage = index ? VK_SHADER_STAGE_FRAGMENT_BIT : VK_SHADER_STAGE_VERTEX_BIT,
            .module = module_of(index ? "triangle.frag.spv" : "triangle.vert.spv"),
            .pName = "main",
        };
    }
    VkPipelineLayoutCreateInfo layout_info = {
        .sType = VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO,
        .pushConstantRangeCount = 1,
        .pPushConstantRanges = &(VkPushConstantRange){VK_SHADER_STAGE_VERTEX_BIT, 0, 4},
    };
    VkPipelineLayout layout;
    assert(vkCreatePipelineLayout(gpu.device, &layout_info, NULL, &layout) == VK_SUCCESS);
    VkVertexInputBindingDescription binding = {.stride = 20};
    VkVertexInputAttributeDescription attributes[] = {
        {0, 0, VK_FORMAT_R32G32_SFLOAT, 0},
        {1, 0, VK_FORMAT_R32G32B32_SFLOAT, 8},
    };
    VkDynamicState dynamic[] = {VK_DYNAMIC_STATE_VIEWPORT, VK_DYNAMIC_STATE_SCISSOR};
    VkPipelineColorBlendAttachmentState blend = {.colorWriteMask = 0xf};
    test((VkGraphicsPipelineCreateInfo){
        .sType = VK_STRUCTURE_TYPE_GRAPHICS_PIPELINE_CREATE_INFO,
        .pNext = &(VkPipelineRenderingCreateInfo){
            .sType = VK_STRUCTURE_TYPE_PIPELINE_RENDERING_CREATE_INFO,
            .colorAttachmentCount = 1,
            .pColorAttachmentFormats = &(VkFormat){VK_FORMAT_R8G8B8A8_UNORM},
        },
        .stageCount = 2,
        .pStages = stages,
        .pVertexInputState = STATE(VertexInput, VERTEX_INPUT, .vertexBindingDescriptionCount = 1,
                                   .pVertexBindingDescriptions = &binding,
                                   .vertexAttributeDescriptionCount = 2,
                                   .pVertexAttributeDescriptions = attributes),
        .pInputAssemblyState =
            STATE(InputAssembly, INPUT_ASSEMBLY, .topology = VK_PRIMITIVE_TOPOLOGY_TRIANGLE_LIST),
        .pViewportState = STATE(Viewport, VIEWPORT, .viewportCount = 1, .scissorCount = 1),
        .pRasterizationState = STATE(Rasterization, RASTERIZATION, .lineWidth = 1),
        .pMultisampleState = STATE(Multisample, MULTISAMPLE, .rasterizationSamples = 1),
        .pColorBlendState =
            STATE(ColorBlend, COLOR_BLEND, .attachmentCount = 1, .pAttachments = &blend),
        .pDynamicState = STATE(Dynamic, DYNAMIC, .dynamicStateCount = 2, .pDynamicStates = dynamic),
        .layout = layout,
    });
    vkDestroyPipelineLayout(gpu.device, layout, NULL);
    vkDestroyShaderModule(gpu.device, stages[0].module, NULL);
    vkDestroyShaderModule(gpu.device, stages[1].module, NULL);
}

static const uint64_t KEYS[4] = {1, 2, 3, 4};
static atomic_int pipelines_destroyed;

static void count_destruction(VkDevice device, VkPipeline pipeline, const VkAllocationCallbacks *a) {
    pipelines_destroyed++;
    vkDestroyPipeline(device, pipeline, a);
}

/* The driver, with one of its device's functions replaced. */
static const char *replaced_name;
static PFN_vkVoidFunction replacement;

static PFN_vkVoidFunction device_with_replacement(VkDevice device, const char *name) {
    return strcmp(name, replaced_name) ? vkGetDeviceProcAddr(device, name) : replacement;
}

static PFN_vkVoidFunction instance_with_replacement(VkInstance instance, const char *name) {
    return strcmp(name, "vkGetDeviceProcAddr") ? vkGetInstanceProcAddr(instance, name)
                                               : (PFN_vkVoidFunction)device_with_replacement;
}

#define REPLACE(name, function) \
    (replaced_name = #name, replacement = (PFN_vkVoidFunction)function, \
     vulkan.get_instance_proc_addr = instance_with_replacement)

/* A cold run compiles. A warm one refuses to, and has the optimised pipeline at once. */
static void link_and_destroy(PipewarmLinker *linker, VkGraphicsPipelineCreateInfo info, int warm) {
    PipewarmLinked *linked;
    assert(pipewarm_linker_uses_libraries(linker));
    info.flags = VK_PIPELINE_CREATE_FAIL_ON_PIPELINE_COMPILE_REQUIRED_BIT;
    if (!warm) {
        assert(pipewarm_linker_link(linker, &info, KEYS, &linked) == VK_PIPELINE_COMPILE_REQUIRED);
        assert(!linked);
        info.flags = 0;
    }
    assert(pipewarm_linker_link(linker, &info, KEYS, &linked) == VK_SUCCESS);
    if (!warm) {
        OK(pipewarm_linker_wait_idle(linker));
    }
    assert(pipewarm_linked_state(linked) == PIPEWARM_LINK_STATE_OPTIMIZED);
    assert(pipewarm_linked_handle(linked));
    OK(pipewarm_linker_destroy(linker));
    assert(pipewarm_linked_state(linked) == PIPEWARM_LINK_STATE_RELEASED);
    assert(!pipewarm_linked_handle(linked));
    OK(pipewarm_linked_free(linked));
}

static void links_are_warm_in_a_second_run(VkGraphicsPipelineCreateInfo info) {
    vulkan.device_create_info = &device_info;
    for (int warm = 0; warm < 2; warm++) {
        PipewarmLinker *linker;
        PipewarmCache *blob = open_cache();
        OK(pipewarm_linker_create(&vulkan, blob, &linker));
        link_and_destroy(linker, info, warm);
        assert(pipewarm_cache_close(blob) == (warm ? PIPEWARM_RESULT_UNCHANGED : 0));

        PipewarmShardedCache *shards;
        OK(pipewarm_sharded_cache_open(&vulkan, &options, &shards));
        OK(pipewarm_linker_create_sharded(&vulkan, shards, &linker));
        link_and_destroy(linker, info, warm);
        assert(pipewarm_sharded_cache_close(shards) == (warm ? PIPEWARM_RESULT_UNCHANGED : 0));
    }
}

static void released_pipelines_wait_for_their_frames(VkGraphicsPipelineCreateInfo info) {
    PipewarmLinker *linker;
    PipewarmLinked *linked;
    REPLACE(vkDestroyPipeline, count_destruction);
    vulkan.features = PIPEWARM_FEATURE_GRAPHICS_PIPELINE_LIBRARY;
    PipewarmCache *cache = open_cache();
    OK(pipewarm_linker_create(&vulkan, cache, &linker));

    assert(pipewarm_linker_prepare(linker, &info, KEYS, 0xf) == VK_SUCCESS);
    OK(pipewarm_linker_release_part(linker, 0x1, KEYS[0]));
    assert(pipelines_destroyed == 1);
    OK(pipewarm_linker_release_all_parts(linker));
    assert(pipelines_destroyed == 4);

    pipelines_destroyed = 0;
    uint64_t first = pipewarm_linker_begin_frame(linker);
    assert(pipewarm_linker_link(linker, &info, KEYS, &linked) == VK_SUCCESS);
    OK(pipewarm_linker_wait_idle(linker));
    uint64_t second = pipewarm_linker_begin_frame(linker);
    OK(pipewarm_linker_release_pipeline(linker, KEYS));
    assert(!pipewarm_linked_handle(linked) && pipelines_destroyed == 0);
    OK(pipewarm_linker_frames_finished(linker, first));
    assert(pipelines_destroyed == 1);
    OK(pipewarm_linker_frames_finished(linker, second));
    assert(pipelines_destroyed == 2);
    OK(pipewarm_linked_free(linked));
    OK(pipewarm_linker_destroy(linker));
    assert(pipelines_destroyed == 6);
    OK(pipewarm_cache_discard(cache));
}

static void a_plain_device_gets_whole_pipelines_and_mistakes_get_a_text(
    VkGraphicsPipelineCreateInfo info) {
    PipewarmLinker *linker;
    PipewarmLinked *linked;
    PipewarmCache *cache = open_cache();
    NULL_IS(pipewarm_linker_create(&vulkan, NULL, &linker), "cache");
    OK(pipewarm_linker_create(&vulkan, cache, &linker));
    assert(!pipewarm_linker_uses_libraries(linker));
    assert(pipewarm_linker_link(linker, &info, KEYS, &linked) == VK_SUCCESS);
    assert(pipewarm_linked_state(linked) == PIPEWARM_LINK_STATE_WHOLE);
    OK(pipewarm_linker_release_all_pipelines(linker));
    assert(pipewarm_linked_state(linked) == PIPEWARM_LINK_STATE_RELEASED);
    OK(pipewarm_linked_free(linked));

    assert(pipewarm_linker_link(linker, &info, NULL, &linked) == VK_ERROR_UNKNOWN);
    assert(!linked && error_has("`keys` is null"));
    assert(pipewarm_linker_prepare(linker, &info, KEYS, 0x10) == VK_ERROR_UNKNOWN);
    assert(error_has("unknown bits 0x10"));
    INVALID(pipewarm_linker_release_part(linker, 0x10, 0), "0x10");
    assert(!pipewarm_linked_handle(NULL) && !pipewarm_linker_begin_frame(NULL));
    OK(pipewarm_linker_destroy(linker));
    OK(pipewarm_cache_discard(cache));
}

static void the_linker_is_warm_on_a_blob_and_on_shards(void) {
    with_triangle(links_are_warm_in_a_second_run);
}

static void the_linker_keeps_what_frames_may_use(void) {
    with_triangle(released_pipelines_wait_for_their_frames);
}

static void the_linker_falls_back_and_names_mistakes(void) {
    with_triangle(a_plain_device_gets_whole_pipelines_and_mistakes_get_a_text);
}
