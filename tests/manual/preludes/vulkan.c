/* The names that a C or C++ snippet may use without declaring them. */

#include <stdio.h>

#include <pipewarm.h>

void snippet(PFN_vkGetInstanceProcAddr get_instance_proc_addr, VkInstance instance,
             VkPhysicalDevice gpu, VkDevice device, PipewarmOptions options, uint32_t count,
             const VkGraphicsPipelineCreateInfo *infos, VkPipeline *pipelines) {
    /* The inner block lets a snippet declare one of these names itself. */
    {
        SNIPPET;
    }
}
