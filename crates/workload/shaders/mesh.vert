// A mesh with morph targets, skinning and sway in the wind.
#version 450
#extension GL_GOOGLE_include_directive : require
#extension GL_EXT_control_flow_attributes : require

#include "common.glsl"

layout(constant_id = 1) const int BONES = 4;
layout(constant_id = 2) const int MORPH_TARGETS = 2;
layout(constant_id = 3) const bool WIND = true;

struct Morph {
    vec4 position;
    vec4 normal;
};

// Each bone is a rotation quaternion, then a translation and a scale.
layout(set = 0, binding = 1) readonly buffer Bones { mat2x4 bones[]; };
layout(set = 0, binding = 2) readonly buffer Morphs { Morph morphs[]; };

layout(location = 0) in vec3 in_position;
layout(location = 1) in vec3 in_normal;
layout(location = 2) in vec4 in_tangent;
layout(location = 3) in vec2 in_uv;
layout(location = 4) in uvec4 in_joints;
layout(location = 5) in vec4 in_weights;

layout(location = 0) out vec3 out_position;
layout(location = 1) out vec3 out_normal;
layout(location = 2) out vec4 out_tangent;
layout(location = 3) out vec3 out_uv_tint;

vec3 rotate(vec4 quaternion, vec3 v) {
    return v + 2.0 * cross(quaternion.xyz, cross(quaternion.xyz, v) + quaternion.w * v);
}

mat2x4 blend_bones() {
    mat2x4 blended = bones[in_joints[0]] * in_weights[0];
    [[unroll]] for (int i = 1; i < BONES; i++) {
        mat2x4 bone = bones[in_joints[i]];
        // A quaternion and its negation are one rotation: take the nearer.
        bone[0] *= dot(bone[0], blended[0]) < 0.0 ? -1.0 : 1.0;
        blended += bone * in_weights[i];
    }
    blended[0] = normalize(blended[0]);
    return blended;
}

vec3 sway(float height, float phase) {
    float time = scene.camera_time.w + 2.0 * PI * phase;
    float gust = sin(time) + 0.5 * sin(2.3 * time);
    return scene.wind.xyz * gust * height * height;
}

void main() {
    vec3 position = in_position;
    vec3 normal = in_normal;
    [[unroll]] for (int i = 0; i < MORPH_TARGETS; i++) {
        Morph morph = morphs[gl_VertexIndex * MORPH_TARGETS + i];
        position += morph.position.xyz * scene.morph_weights[i];
        normal += morph.normal.xyz * scene.morph_weights[i];
    }

    mat2x4 bone = blend_bones();
    position = rotate(bone[0], position) * bone[1].w + bone[1].xyz;

    float variation = noise(uvec2(gl_InstanceIndex, 0));
    if (WIND) {
        position += sway(in_position.y, variation);
    }

    out_position = position;
    out_normal = rotate(bone[0], normal);
    out_tangent = vec4(rotate(bone[0], in_tangent.xyz), in_tangent.w);
    out_uv_tint = vec3(in_uv, mix(0.9, 1.0, variation));
    gl_Position = scene.view_projection * vec4(position, 1.0);
}
