/* Stands in for an engine: a Vulkan device and one compute shader. Nothing here is pipewarm's. */
#ifndef GPU_H
#define GPU_H

#include <vulkan/vulkan.h>

#define GPU_API_VERSION VK_API_VERSION_1_3

typedef struct Gpu {
    VkInstance instance;
    VkPhysicalDevice physical_device;
    VkDevice device;
    VkShaderModule shader;
    VkDescriptorSetLayout set_layout;
    VkPipelineLayout layout;
} Gpu;

/* A create info, with what it points to. */
typedef struct Recipe {
    VkComputePipelineCreateInfo info;
    VkSpecializationInfo specialization;
    uint32_t factor;
} Recipe;

/* Makes the instance, and picks its first GPU. These functions exit if Vulkan fails. */
void gpu_choose(Gpu *gpu);
/* `wanted` gives features and extensions, or is null. */
void gpu_create_device(Gpu *gpu, const VkDeviceCreateInfo *wanted);
/* Describes the pipeline that multiplies by `factor`. */
void gpu_describe(const Gpu *gpu, uint32_t factor, Recipe *recipe);
void gpu_destroy(Gpu *gpu);

#endif
