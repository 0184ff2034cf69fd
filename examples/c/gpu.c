#include "gpu.h"

#include <stdio.h>
#include <stdlib.h>

static void require(int done, const char *what) {
    if (!done) {
        fprintf(stderr, "cannot %s\n", what);
        exit(EXIT_FAILURE);
    }
}

void gpu_choose(Gpu *gpu) {
    VkApplicationInfo app = {
        .sType = VK_STRUCTURE_TYPE_APPLICATION_INFO,
        .apiVersion = GPU_API_VERSION,
    };
    VkInstanceCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO,
        .pApplicationInfo = &app,
    };
    require(vkCreateInstance(&info, NULL, &gpu->instance) == VK_SUCCESS, "start Vulkan");
    uint32_t count = 1;
    VkResult found = vkEnumeratePhysicalDevices(gpu->instance, &count, &gpu->physical_device);
    require(found >= 0 && count == 1, "find a GPU");
}

static void create_shader(Gpu *gpu) {
    uint32_t code[1024];
    FILE *file = fopen(SHADER_PATH, "rb");
    require(file != NULL, "open " SHADER_PATH);
    VkShaderModuleCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_SHADER_MODULE_CREATE_INFO,
        .codeSize = fread(code, 1, sizeof code, file),
        .pCode = code,
    };
    require(feof(file), "read " SHADER_PATH);
    fclose(file);
    require(vkCreateShaderModule(gpu->device, &info, NULL, &gpu->shader) == VK_SUCCESS,
            "create the shader");
}

static void create_layout(Gpu *gpu) {
    VkDescriptorSetLayoutBinding values = {
        .descriptorType = VK_DESCRIPTOR_TYPE_STORAGE_BUFFER,
        .descriptorCount = 1,
        .stageFlags = VK_SHADER_STAGE_COMPUTE_BIT,
    };
    VkDescriptorSetLayoutCreateInfo set = {
        .sType = VK_STRUCTURE_TYPE_DESCRIPTOR_SET_LAYOUT_CREATE_INFO,
        .bindingCount = 1,
        .pBindings = &values,
    };
    require(vkCreateDescriptorSetLayout(gpu->device, &set, NULL, &gpu->set_layout) == VK_SUCCESS,
            "create the set layout");
    VkPipelineLayoutCreateInfo info = {
        .sType = VK_STRUCTURE_TYPE_PIPELINE_LAYOUT_CREATE_INFO,
        .setLayoutCount = 1,
        .pSetLayouts = &gpu->set_layout,
    };
    require(vkCreatePipelineLayout(gpu->device, &info, NULL, &gpu->layout) == VK_SUCCESS,
            "create the layout");
}

void gpu_create_device(Gpu *gpu, const VkDeviceCreateInfo *wanted) {
    float priority = 1;
    VkDeviceQueueCreateInfo queue = {
        .sType = VK_STRUCTURE_TYPE_DEVICE_QUEUE_CREATE_INFO,
        .queueCount = 1,
        .pQueuePriorities = &priority,
    };
    VkDeviceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_DEVICE_CREATE_INFO};
    if (wanted) {
        info = *wanted;
    }
    info.queueCreateInfoCount = 1;
    info.pQueueCreateInfos = &queue;
    require(vkCreateDevice(gpu->physical_device, &info, NULL, &gpu->device) == VK_SUCCESS,
            "create the device");
    create_shader(gpu);
    create_layout(gpu);
}

void gpu_describe(const Gpu *gpu, uint32_t factor, Recipe *recipe) {
    static const VkSpecializationMapEntry entry = {.size = sizeof(uint32_t)};
    recipe->factor = factor;
    recipe->specialization = (VkSpecializationInfo){1, &entry, entry.size, &recipe->factor};
    recipe->info = (VkComputePipelineCreateInfo){
        .sType = VK_STRUCTURE_TYPE_COMPUTE_PIPELINE_CREATE_INFO,
        .stage = {
            .sType = VK_STRUCTURE_TYPE_PIPELINE_SHADER_STAGE_CREATE_INFO,
            .stage = VK_SHADER_STAGE_COMPUTE_BIT,
            .module = gpu->shader,
            .pName = "main",
            .pSpecializationInfo = &recipe->specialization,
        },
        .layout = gpu->layout,
    };
}

void gpu_destroy(Gpu *gpu) {
    vkDestroyPipelineLayout(gpu->device, gpu->layout, NULL);
    vkDestroyDescriptorSetLayout(gpu->device, gpu->set_layout, NULL);
    vkDestroyShaderModule(gpu->device, gpu->shader, NULL);
    vkDestroyDevice(gpu->device, NULL);
    vkDestroyInstance(gpu->instance, NULL);
}
