// One pass of an edge-aware blur, which smooths noisy lighting without crossing the edges of geometry.
#version 450
#extension GL_GOOGLE_include_directive : require
#extension GL_EXT_control_flow_attributes : require

#include "common.glsl"

layout(constant_id = 1) const int STRIDE = 1;
layout(constant_id = 2) const bool EDGE_STOP = true;
layout(constant_id = 3) const uint TONE_MAP = 0;

const int TAPS = 12;

layout(local_size_x = 8, local_size_y = 8) in;

layout(set = 0, binding = 1) uniform sampler2D noisy_light;
layout(set = 0, binding = 2) uniform sampler2D normal_depth;
layout(set = 0, binding = 3, rgba16f) uniform writeonly image2D result;

struct Texel {
    vec3 light;
    vec3 normal;
    float depth;
};

Texel fetch(vec2 uv) {
    vec4 geometry = textureLod(normal_depth, uv, 0.0);
    return Texel(textureLod(noisy_light, uv, 0.0).rgb, geometry.xyz, geometry.w);
}

// How likely it is that two texels show the same surface.
float similarity(Texel center, Texel tap) {
    float difference = 32.0 * abs(center.depth - tap.depth) / center.depth;
    if (EDGE_STOP) {
        difference += abs(luminance(center.light) - luminance(tap.light));
    }
    return exp(-difference) * pow(saturate(dot(center.normal, tap.normal)), 32.0);
}

void main() {
    ivec2 pixel = ivec2(gl_GlobalInvocationID.xy);
    ivec2 size = imageSize(result);
    if (any(greaterThanEqual(pixel, size))) {
        return;
    }

    vec2 uv = (vec2(pixel) + 0.5) / vec2(size);
    mat2 kernel = rotation(noise(uvec2(pixel)) + scene.camera_time.w) * float(4 * STRIDE);
    Texel center = fetch(uv);
    vec4 sum = vec4(center.light, 1.0);
    [[unroll]] for (int i = 0; i < TAPS; i++) {
        vec2 offset = spiral(i, TAPS);
        Texel tap = fetch(uv + kernel * offset / vec2(size));
        sum += vec4(tap.light, 1.0) * similarity(center, tap) * exp(-2.0 * dot(offset, offset));
    }
    imageStore(result, pixel, vec4(tone_map(TONE_MAP, sum.rgb / sum.w), 1.0));
}
