/* A Vulkan layer for tests: it logs the calls that reach the driver, and injects faults into them.
 * `xtask::fault_layer` builds it, sets its two variables and reads its log. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include <vulkan/vk_layer.h>

#define MAX_LIBRARIES 8

/* One call, or one create info of a batch. `Event` in fault_layer.rs explains the fields. */
typedef struct {
    const char *call;
    uint64_t id, handle, started, libraries[MAX_LIBRARIES];
    uint32_t constant, library_count;
    VkResult result;
    bool compiled, garbles;
} Event;

static int log_file = -1;

static uint64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * UINT64_C(1000000000) + time.tv_nsec;
}

/* Each line is one write, so threads and processes can share the log. */
static void log_event(const char *stage, const Event *event) {
    char thread[16] = "", line[512];
    prctl(PR_GET_NAME, thread);
    int length = sprintf(line, "%s\t%s\t%d\t%s\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64 "\t%u\t%" PRIu64 "\t%d\t%d",
                         stage, event->call, getpid(), thread, event->started, now() - event->started,
                         event->id, event->constant, event->handle, event->result, event->compiled);
    for (uint32_t i = 0; i < event->library_count; i++) {
        length += sprintf(line + length, "\t%" PRIu64, event->libraries[i]);
    }
    line[length++] = '\n';
    if (write(log_file, line, length) != length) {
        perror("the fault layer cannot write its log");
    }
}

typedef struct {
    char kind[24], call[24], pick[24];
    uint64_t milliseconds, value;
    atomic_bool spent;
} Fault;

static Fault faults[16], *faults_end = faults;

__attribute__((constructor)) static void read_variables(void) {
    log_file = open(getenv("FAULT_LAYER_LOG"), O_WRONLY | O_APPEND | O_CLOEXEC);
    const char *text = getenv("FAULT_LAYER_FAULTS");
    for (int used; faults_end < faults + 16; faults_end++, text += used) {
        Fault *it = faults_end;
        if (sscanf(text, "%23s %" SCNu64 " %23s %23s %" SCNu64 "%n", it->kind, &it->milliseconds, it->call,
                   it->pick, &it->value, &used) != 5) {
            break;
        }
    }
}

static bool is(const char *a, const char *b) { return strcmp(a, b) == 0; }

/* Logs the start of a call and injects its faults. Gives whether an equal object's handle is to be reused. */
static bool begin(Event *event) {
    bool reuses_handle = false;
    event->started = now();
    log_event("Began", event);
    for (Fault *fault = faults; fault < faults_end; fault++) {
        bool picked = is(fault->pick, "Any") || (is(fault->pick, "Id") && fault->value == event->id) ||
                      (is(fault->pick, "Constant") && fault->value == event->constant);
        bool once = is(fault->kind, "OutOfMemoryOnce") || is(fault->kind, "Sigterm");
        if (!picked || !is(fault->call, event->call) || (once && atomic_exchange(&fault->spent, true))) {
            continue;
        }
        log_event("Faulted", event);
        if (is(fault->kind, "Abort")) abort();
        if (is(fault->kind, "Sigsegv")) *(volatile int *)(uintptr_t)event->handle = 0;
        if (is(fault->kind, "Sigterm")) raise(SIGTERM);
        if (is(fault->kind, "Exit")) exit(1);
        if (is(fault->kind, "OutOfMemoryOnce")) event->result = VK_ERROR_OUT_OF_HOST_MEMORY;
        if (is(fault->kind, "EqualHandles")) reuses_handle = true;
        if (is(fault->kind, "Garble")) event->garbles = true;
        while (is(fault->kind, "HangAsleep")) pause();
        while (is(fault->kind, "HangSpinning")) now();
        /* In steps, so that time for which the process is stopped does not count. */
        for (uint64_t slept = 0; slept < fault->milliseconds; slept += 10) usleep(10000);
    }
    return reuses_handle;
}

static void log_teardown(void) { log_event("Began", &(Event){.call = "Teardown", .started = now()}); }

static void register_teardown(void) { atexit(log_teardown); }

/* FNV-1a, on words where it can, since shaders can be megabytes. */
static uint64_t hash(uint64_t state, const void *data, size_t size) {
    for (size_t at = 0; at < size; at += 4) {
        uint32_t word = 0;
        memcpy(&word, (const char *)data + at, size - at < 4 ? size - at : 4);
        state = (state ^ word) * UINT64_C(0x100000001b3);
    }
    return state;
}

#define HASH(state, value) hash(state, &(value), sizeof(value))
#define SEED UINT64_C(0xcbf29ce484222325)

/* The live modules, layouts and pipelines. On Mesa no two of them share a handle. */
typedef struct Object {
    uint64_t handle, id, references;
    struct Object *next;
} Object;

#define BUCKETS 4093
static Object *objects[BUCKETS];
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static Object **slot_of(uint64_t handle) {
    Object **slot = &objects[handle % BUCKETS];
    while (*slot && (*slot)->handle != handle) slot = &(*slot)->next;
    return slot;
}

static uint64_t id_of(uint64_t handle) {
    pthread_mutex_lock(&mutex);
    Object *object = *slot_of(handle);
    uint64_t id = object ? object->id : 0;
    pthread_mutex_unlock(&mutex);
    return id;
}

static uint64_t handle_of(uint64_t id) {
    uint64_t handle = 0;
    pthread_mutex_lock(&mutex);
    for (int bucket = 0; bucket < BUCKETS; bucket++) {
        for (Object *object = objects[bucket]; object; object = object->next) {
            if (object->id == id) handle = object->handle;
        }
    }
    pthread_mutex_unlock(&mutex);
    return handle;
}

/* Logs the end of a call, and remembers what it created. */
static VkResult end(const Event *event) {
    if (event->handle) {
        pthread_mutex_lock(&mutex);
        Object **slot = slot_of(event->handle);
        if (!*slot) *slot = calloc(1, sizeof(Object));
        (*slot)->handle = event->handle;
        (*slot)->id = event->id;
        (*slot)->references++;
        pthread_mutex_unlock(&mutex);
    }
    log_event("Ended", event);
    return event->result;
}

/* Gives whether that was the handle's last reference. */
static bool release(uint64_t handle) {
    pthread_mutex_lock(&mutex);
    Object **slot = slot_of(handle), *object = *slot;
    bool is_last = !object || --object->references == 0;
    if (object && is_last) {
        *slot = object->next;
        free(object);
    }
    pthread_mutex_unlock(&mutex);
    return is_last;
}

#define DEVICE_COMMANDS(EACH) \
    EACH(GetDeviceProcAddr) EACH(DestroyDevice) EACH(CreateShaderModule) EACH(DestroyShaderModule) \
    EACH(CreatePipelineLayout) EACH(DestroyPipelineLayout) EACH(CreateComputePipelines) \
    EACH(CreateGraphicsPipelines) EACH(DestroyPipeline) EACH(CreatePipelineCache) EACH(GetPipelineCacheData) \
    EACH(CreateRayTracingPipelinesKHR) EACH(CreateShadersEXT) EACH(GetShaderBinaryDataEXT)
#define FIELD(command) PFN_vk##command vk##command;

/* An instance or a device, by the loader's dispatch key. The newest comes first, since keys are reused. */
typedef struct Chain {
    void *key;
    VkInstance instance;
    PFN_vkGetInstanceProcAddr instance_command;
    DEVICE_COMMANDS(FIELD)
    bool trusts_feedback;
    struct Chain *next;
} Chain;

static Chain *_Atomic chains;

static void add_chain(void *dispatchable, Chain chain) {
    Chain *added = malloc(sizeof chain);
    *added = chain;
    added->key = *(void **)dispatchable;
    while (!atomic_compare_exchange_weak(&chains, &added->next, added)) {}
}

static const Chain *chain_of(void *dispatchable) {
    const Chain *chain = chains;
    while (chain->key != *(void **)dispatchable) chain = chain->next;
    return chain;
}

#define NEXT(name) chain_of(device)->name

static const void *find(const void *next, VkStructureType type) {
    const VkBaseInStructure *structure = next;
    while (structure && structure->sType != type) structure = structure->pNext;
    return structure;
}

static uint64_t code_id(const VkShaderModuleCreateInfo *info) { return hash(SEED, info->pCode, info->codeSize); }

static uint64_t layout_id(const VkPipelineLayoutCreateInfo *info) {
    size_t size = info->pushConstantRangeCount * sizeof(VkPushConstantRange);
    return hash(HASH(SEED, info->setLayoutCount), info->pPushConstantRanges, size);
}

#define OBJECT(Type, name, identify) \
    static VkResult Create##Type(VkDevice device, const Vk##Type##CreateInfo *info, \
                                 const VkAllocationCallbacks *allocator, Vk##Type *handle) { \
        Event event = {.call = name, .id = identify(info)}; \
        *handle = (Vk##Type)(begin(&event) ? handle_of(event.id) : 0); \
        if (event.result == VK_SUCCESS && !*handle) { \
            event.result = NEXT(vkCreate##Type)(device, info, allocator, handle); \
        } \
        event.handle = (uint64_t)*handle; \
        return end(&event); \
    } \
    static void Destroy##Type(VkDevice device, Vk##Type handle, const VkAllocationCallbacks *allocator) { \
        if (release((uint64_t)handle)) NEXT(vkDestroy##Type)(device, handle, allocator); \
    }

OBJECT(ShaderModule, "Module", code_id)
OBJECT(PipelineLayout, "Layout", layout_id)

static void describe_constants(Event *event, const VkSpecializationInfo *constants) {
    for (uint32_t i = 0; constants && i < constants->mapEntryCount; i++) {
        const VkSpecializationMapEntry *entry = &constants->pMapEntries[i];
        const char *value = (const char *)constants->pData + entry->offset;
        event->id = hash(event->id, value, entry->size);
        if (entry->constantID == 0 && entry->size == 4) memcpy(&event->constant, value, 4);
    }
}

static Event describe(const void *next, VkPipelineCreateFlags flags, VkPipelineLayout layout, uint32_t stage_count,
                      const VkPipelineShaderStageCreateInfo *stages, const VkPipelineLibraryCreateInfoKHR *linked) {
    const VkPipelineCreateFlags2CreateInfo *flags2 = find(next, VK_STRUCTURE_TYPE_PIPELINE_CREATE_FLAGS_2_CREATE_INFO);
    bool optimises = (flags2 ? flags2->flags : flags) & VK_PIPELINE_CREATE_LINK_TIME_OPTIMIZATION_BIT_EXT;
    uint64_t part = id_of((uint64_t)layout);
    Event event = {.call = "Pipeline", .id = HASH(SEED + optimises, part), .compiled = stage_count || optimises};
    for (const VkPipelineShaderStageCreateInfo *stage = stages; stage < stages + stage_count; stage++) {
        const void *inlined = find(stage->pNext, VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO);
        part = !stage->module && inlined ? code_id(inlined) : id_of((uint64_t)stage->module);
        event.id = hash(HASH(event.id, part), stage->pName, strlen(stage->pName));
        describe_constants(&event, stage->pSpecializationInfo);
    }
    for (uint32_t i = 0; linked && i < linked->libraryCount; i++) {
        part = id_of((uint64_t)linked->pLibraries[i]);
        event.id = HASH(event.id, part);
        if (i < MAX_LIBRARIES) event.libraries[event.library_count++] = (uint64_t)linked->pLibraries[i];
    }
    return event;
}

static Event describe_Compute(const VkComputePipelineCreateInfo *info) {
    return describe(info->pNext, info->flags, info->layout, 1, &info->stage, NULL);
}

static Event describe_Graphics(const VkGraphicsPipelineCreateInfo *info) {
    const void *linked = find(info->pNext, VK_STRUCTURE_TYPE_PIPELINE_LIBRARY_CREATE_INFO_KHR);
    return describe(info->pNext, info->flags, info->layout, info->stageCount, info->pStages, linked);
}

static Event describe_RayTracing(const VkRayTracingPipelineCreateInfoKHR *info) {
    return describe(info->pNext, info->flags, info->layout, info->stageCount, info->pStages, info->pLibraryInfo);
}

static size_t cache_size(VkDevice device, VkPipelineCache cache) {
    size_t size = 0;
    if (cache && !chain_of(device)->trusts_feedback) NEXT(vkGetPipelineCacheData)(device, cache, &size, NULL);
    return size;
}

/* Gives the feedback that a create info asks for, first making it ask with `request` if it does not. */
static const VkPipelineCreationFeedback *ask_for_feedback(const void **next, VkPipelineCreationFeedbackCreateInfo *request,
                                                          VkPipelineCreationFeedback *answer) {
    const VkStructureType type = VK_STRUCTURE_TYPE_PIPELINE_CREATION_FEEDBACK_CREATE_INFO;
    const VkPipelineCreationFeedbackCreateInfo *own = find(*next, type);
    if (own) return own->pPipelineCreationFeedback;
    *request = (VkPipelineCreationFeedbackCreateInfo){type, *next, answer, 0, NULL};
    *next = request;
    return answer;
}

/* The last arguments are those that the driver's call has before its cache. */
#define PIPELINES(Kind, KHR, ...) \
    static VkResult Create##Kind##Pipelines(VkDevice device, VkPipelineCache cache, uint32_t count, \
                                            const Vk##Kind##PipelineCreateInfo##KHR *given, \
                                            const VkAllocationCallbacks *allocator, VkPipeline *pipelines) { \
        static pthread_once_t first_compile = PTHREAD_ONCE_INIT; \
        pthread_once(&first_compile, register_teardown); \
        Vk##Kind##PipelineCreateInfo##KHR *infos = calloc(count, sizeof *infos); \
        struct { \
            Event event; \
            VkPipelineCreationFeedbackCreateInfo request; \
            VkPipelineCreationFeedback answer; \
            const VkPipelineCreationFeedback *feedback; \
        } *each = calloc(count, sizeof *each); \
        size_t size = cache_size(device, cache); \
        VkResult result = VK_SUCCESS; \
        for (uint32_t i = 0; i < count; i++) { \
            infos[i] = given[i]; \
            pipelines[i] = VK_NULL_HANDLE; \
            if (chain_of(device)->trusts_feedback) { \
                each[i].feedback = ask_for_feedback(&infos[i].pNext, &each[i].request, &each[i].answer); \
            } \
            each[i].event = describe_##Kind(&given[i]); \
            begin(&each[i].event); \
            if (each[i].event.result != VK_SUCCESS) result = each[i].event.result; \
        } \
        if (result == VK_SUCCESS) { \
            result = NEXT(vkCreate##Kind##Pipelines##KHR)(__VA_ARGS__, cache, count, infos, allocator, pipelines); \
        } \
        bool grew = !cache || cache_size(device, cache) > size; \
        for (uint32_t i = 0; i < count; i++) { \
            const VkFlags hit = VK_PIPELINE_CREATION_FEEDBACK_APPLICATION_PIPELINE_CACHE_HIT_BIT; \
            Event *event = &each[i].event; \
            event->handle = (uint64_t)pipelines[i]; \
            event->result = pipelines[i] ? VK_SUCCESS : result; \
            event->compiled &= pipelines[i] && (each[i].feedback ? !(each[i].feedback->flags & hit) : grew); \
            end(event); \
        } \
        free(infos); \
        free(each); \
        return result; \
    }

PIPELINES(Compute, , device)
PIPELINES(Graphics, , device)
PIPELINES(RayTracing, KHR, device, VK_NULL_HANDLE)

static VkResult CreateRayTracingPipelinesKHR(VkDevice device, VkDeferredOperationKHR deferred, VkPipelineCache cache,
                                             uint32_t count, const VkRayTracingPipelineCreateInfoKHR *infos,
                                             const VkAllocationCallbacks *allocator, VkPipeline *pipelines) {
    if (!deferred) return CreateRayTracingPipelines(device, cache, count, infos, allocator, pipelines);
    return NEXT(vkCreateRayTracingPipelinesKHR)(device, deferred, cache, count, infos, allocator, pipelines);
}

static void DestroyPipeline(VkDevice device, VkPipeline pipeline, const VkAllocationCallbacks *allocator) {
    Event event = {.call = "DestroyPipeline", .id = id_of((uint64_t)pipeline), .handle = (uint64_t)pipeline};
    begin(&event);
    release(event.handle);
    NEXT(vkDestroyPipeline)(device, pipeline, allocator);
    log_event("Ended", &event);
}

static VkResult CreatePipelineCache(VkDevice device, const VkPipelineCacheCreateInfo *info,
                                    const VkAllocationCallbacks *allocator, VkPipelineCache *cache) {
    Event event = {.call = "CreateCache", .constant = info->initialDataSize > 0};
    begin(&event);
    if (event.result == VK_SUCCESS) event.result = NEXT(vkCreatePipelineCache)(device, info, allocator, cache);
    return end(&event);
}

static VkResult GetPipelineCacheData(VkDevice device, VkPipelineCache cache, size_t *size, void *data) {
    Event event = {.call = "ReadCache", .constant = data != NULL};
    begin(&event);
    if (event.result == VK_SUCCESS) event.result = NEXT(vkGetPipelineCacheData)(device, cache, size, data);
    return end(&event);
}

static VkResult CreateShadersEXT(VkDevice device, uint32_t count, const VkShaderCreateInfoEXT *given,
                                 const VkAllocationCallbacks *allocator, VkShaderEXT *shaders) {
    _Alignas(16) static const char garbage[4096];
    VkShaderCreateInfoEXT infos[count];
    Event events[count];
    VkResult result = VK_SUCCESS;
    for (uint32_t i = 0; i < count; i++) {
        bool is_spirv = given[i].codeType == VK_SHADER_CODE_TYPE_SPIRV_EXT;
        uint64_t code = hash(SEED, given[i].pCode, given[i].codeSize);
        events[i] = (Event){.call = is_spirv ? "Shader" : "ShaderFromBinary", .id = code};
        describe_constants(&events[i], given[i].pSpecializationInfo);
        begin(&events[i]);
        if (!is_spirv && (uintptr_t)given[i].pCode % 16) abort();
        if (events[i].result != VK_SUCCESS) result = events[i].result;
        infos[i] = given[i];
        shaders[i] = VK_NULL_HANDLE;
        if (events[i].garbles) infos[i].pCode = garbage, infos[i].codeSize = sizeof garbage;
    }
    if (result == VK_SUCCESS) result = NEXT(vkCreateShadersEXT)(device, count, infos, allocator, shaders);
    for (uint32_t i = 0; i < count; i++) {
        events[i].handle = (uint64_t)shaders[i];
        events[i].result = result;
        events[i].compiled = shaders[i] && given[i].codeType == VK_SHADER_CODE_TYPE_SPIRV_EXT;
        log_event("Ended", &events[i]);
    }
    return result;
}

static VkResult GetShaderBinaryDataEXT(VkDevice device, VkShaderEXT shader, size_t *size, void *data) {
    Event event = {.call = "ReadShader", .constant = data != NULL};
    begin(&event);
    if (event.result == VK_SUCCESS) event.result = NEXT(vkGetShaderBinaryDataEXT)(device, shader, size, data);
    return end(&event);
}

static void DestroyDevice(VkDevice device, const VkAllocationCallbacks *allocator) {
    Event event = {.call = "DestroyDevice"};
    begin(&event);
    NEXT(vkDestroyDevice)(device, allocator);
    end(&event);
}

static VkResult CreateInstance(const VkInstanceCreateInfo *info, const VkAllocationCallbacks *allocator,
                               VkInstance *instance) {
    VkLayerInstanceCreateInfo *link = (void *)info;
    do {
        link = (void *)find(link->pNext, VK_STRUCTURE_TYPE_LOADER_INSTANCE_CREATE_INFO);
    } while (link->function != VK_LAYER_LINK_INFO);
    PFN_vkGetInstanceProcAddr command = link->u.pLayerInfo->pfnNextGetInstanceProcAddr;
    link->u.pLayerInfo = link->u.pLayerInfo->pNext;
    VkResult result = ((PFN_vkCreateInstance)command(NULL, "vkCreateInstance"))(info, allocator, instance);
    if (result == VK_SUCCESS) add_chain(*instance, (Chain){.instance = *instance, .instance_command = command});
    return result;
}

static VkResult CreateDevice(VkPhysicalDevice gpu, const VkDeviceCreateInfo *info,
                             const VkAllocationCallbacks *allocator, VkDevice *device) {
    VkLayerDeviceCreateInfo *link = (void *)info;
    do {
        link = (void *)find(link->pNext, VK_STRUCTURE_TYPE_LOADER_DEVICE_CREATE_INFO);
    } while (link->function != VK_LAYER_LINK_INFO);
    VkLayerDeviceLink next = *link->u.pLayerInfo;
    link->u.pLayerInfo = next.pNext;
    VkInstance instance = chain_of(gpu)->instance;
    PFN_vkGetInstanceProcAddr command = next.pfnNextGetInstanceProcAddr;
    VkPhysicalDeviceProperties properties;
    ((PFN_vkGetPhysicalDeviceProperties)command(instance, "vkGetPhysicalDeviceProperties"))(gpu, &properties);
    VkResult result = ((PFN_vkCreateDevice)command(instance, "vkCreateDevice"))(gpu, info, allocator, device);
    if (result == VK_SUCCESS) {
        /* RADV and PanVK. On the latter a hit can add padding to the cache, so its growth would mislead. */
        Chain chain = {.trusts_feedback = properties.vendorID == 0x1002 || properties.vendorID == 0x13b5};
#define LOAD(command) chain.vk##command = (PFN_vk##command)next.pfnNextGetDeviceProcAddr(*device, "vk" #command);
        DEVICE_COMMANDS(LOAD)
        chain.vkGetDeviceProcAddr = next.pfnNextGetDeviceProcAddr;
        add_chain(*device, chain);
    }
    return result;
}

#define OURS(command) \
    if (is(name, "vk" #command)) return (PFN_vkVoidFunction)command;

static PFN_vkVoidFunction GetDeviceProcAddr(VkDevice device, const char *name) {
    if (!NEXT(vkGetDeviceProcAddr)(device, name)) return NULL;
    DEVICE_COMMANDS(OURS)
    return NEXT(vkGetDeviceProcAddr)(device, name);
}

static PFN_vkVoidFunction GetInstanceProcAddr(VkInstance instance, const char *name) {
    OURS(GetInstanceProcAddr)
    OURS(GetDeviceProcAddr)
    OURS(CreateInstance)
    OURS(CreateDevice)
    return instance ? chain_of(instance)->instance_command(instance, name) : NULL;
}

VkResult vkNegotiateLoaderLayerInterfaceVersion(VkNegotiateLayerInterface *interface) {
    interface->loaderLayerInterfaceVersion = 2;
    interface->pfnGetInstanceProcAddr = GetInstanceProcAddr;
    interface->pfnGetDeviceProcAddr = GetDeviceProcAddr;
    return VK_SUCCESS;
}
