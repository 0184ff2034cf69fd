// A physically based material: normal map, a shadowed sun, spot lights, reflections and fog.
#version 450
#extension GL_GOOGLE_include_directive : require
#extension GL_EXT_control_flow_attributes : require

#include "common.glsl"

layout(constant_id = 1) const uint LAYER = 0;
layout(constant_id = 2) const uint FOG = 0;
layout(constant_id = 3) const uint TONE_MAP = 0;

const uint CLEAR_COAT = 0;
const uint SHEEN = 1;
const int SHADOW_TAPS = 4;

layout(set = 0, binding = 3) uniform Material {
    vec4 base_color;
    vec4 layer_color_roughness;
    vec4 emission;
} material;
layout(set = 0, binding = 4) uniform sampler2D base_color_map;
layout(set = 0, binding = 5) uniform sampler2D normal_map;
layout(set = 0, binding = 6) uniform sampler2D occlusion_roughness_metal_map;
layout(set = 0, binding = 7) uniform samplerCube environment_map;
layout(set = 0, binding = 8) uniform sampler2DShadow shadow_map;

layout(location = 0) in vec3 in_position;
layout(location = 1) in vec3 in_normal;
layout(location = 2) in vec4 in_tangent;
layout(location = 3) in vec3 in_uv_tint;

layout(location = 0) out vec4 out_color;

struct Surface {
    vec3 normal;
    vec3 view;
    vec3 diffuse;
    vec3 reflectance;
    float roughness;
};

vec3 mapped_normal(vec2 uv) {
    vec3 normal = normalize(in_normal);
    vec3 tangent = normalize(in_tangent.xyz - normal * dot(normal, in_tangent.xyz));
    vec3 bitangent = cross(normal, tangent) * in_tangent.w;
    vec2 slope = texture(normal_map, uv).xy * 2.0 - 1.0;
    return mat3(tangent, bitangent, normal) * vec3(slope, sqrt(saturate(1.0 - dot(slope, slope))));
}

vec3 fresnel(vec3 reflectance, float cosine) {
    return mix(reflectance, vec3(1.0), pow(1.0 - cosine, 5.0));
}

// The GGX distribution, times its visibility term.
float microfacets(float roughness, float n_h, float n_v, float n_l) {
    float alpha = roughness * roughness;
    float spread = alpha / (n_h * n_h * (alpha * alpha - 1.0) + 1.0);
    float visibility = 0.5 / max(mix(2.0 * n_l * n_v, n_l + n_v, alpha), 1e-4);
    return spread * spread * visibility / PI;
}

// The share of the light from direction `light` that reaches the camera.
vec3 shade(Surface surface, vec3 light) {
    vec3 halfway = normalize(surface.view + light);
    float n_l = saturate(dot(surface.normal, light));
    float n_v = saturate(dot(surface.normal, surface.view));
    float n_h = saturate(dot(surface.normal, halfway));
    float v_h = saturate(dot(surface.view, halfway));

    vec3 specular = fresnel(surface.reflectance, v_h);
    vec3 base = mix(surface.diffuse / PI, vec3(microfacets(surface.roughness, n_h, n_v, n_l)), specular);

    vec4 layer = material.layer_color_roughness;
    if (LAYER == CLEAR_COAT) {
        return mix(base, layer.rgb * microfacets(layer.a, n_h, n_v, n_l), fresnel(vec3(0.04), v_h)) * n_l;
    } else if (LAYER == SHEEN) {
        float fibres = (2.0 + 1.0 / layer.a) * pow(1.0 - n_h * n_h, 0.5 / layer.a) / (2.0 * PI);
        return (base + layer.rgb * fibres / max(4.0 * (n_l + n_v - n_l * n_v), 1e-4)) * n_l;
    }
    // Light that scatters through a thin surface.
    float through = pow(saturate(dot(surface.view, -normalize(light + surface.normal * layer.a))), 8.0);
    return base * n_l + layer.rgb * surface.diffuse * through;
}

vec3 spot_light(Surface surface, Light light) {
    vec3 to_light = light.position_range.xyz - in_position;
    float distance_squared = dot(to_light, to_light);
    vec3 direction = to_light * inversesqrt(distance_squared);
    float window = saturate(1.0 - distance_squared / (light.position_range.w * light.position_range.w));
    float cone = smoothstep(light.direction_cone.w, 1.0, dot(-direction, light.direction_cone.xyz));
    return shade(surface, direction) * light.color.rgb * (cone * window * window / (distance_squared + 0.01));
}

float sun_visibility(float jitter) {
    vec3 center = (scene.shadow_projection * vec4(in_position, 1.0)).xyz;
    mat2 kernel = rotation(jitter) * scene.sun_direction.w;
    float lit = 0.0;
    [[unroll]] for (int i = 0; i < SHADOW_TAPS; i++) {
        lit += texture(shadow_map, center + vec3(kernel * spiral(i, SHADOW_TAPS), 0.0));
    }
    return lit / float(SHADOW_TAPS);
}

vec3 ambient(Surface surface) {
    const float LAST_MIP = 8.0;
    vec3 mirror = reflect(-surface.view, surface.normal);
    vec3 radiance = textureLod(environment_map, mirror, surface.roughness * LAST_MIP).rgb;
    vec3 irradiance = textureLod(environment_map, surface.normal, LAST_MIP).rgb;
    vec3 specular = fresnel(surface.reflectance, saturate(dot(surface.normal, surface.view)));
    return mix(irradiance * surface.diffuse, radiance, specular);
}

vec3 fogged(vec3 color, vec3 to_camera) {
    float depth = length(to_camera) * scene.fog_color_density.a;
    if (FOG == 1) {
        depth *= depth;
    } else if (FOG == 2) {
        depth *= exp(-max(in_position.y, 0.0));
    }
    return mix(scene.fog_color_density.rgb, color, exp(-depth));
}

void main() {
    vec2 uv = in_uv_tint.xy;
    vec4 base = texture(base_color_map, uv) * material.base_color * vec4(in_uv_tint.zzz, 1.0);
    vec3 orm = texture(occlusion_roughness_metal_map, uv).rgb;
    vec3 to_camera = scene.camera_time.xyz - in_position;
    Surface surface = Surface(
        mapped_normal(uv),
        normalize(to_camera),
        base.rgb * (1.0 - orm.b),
        mix(vec3(0.04), base.rgb, orm.b),
        max(orm.g, 0.05));

    float jitter = noise(uvec2(gl_FragCoord.xy));
    vec3 color = material.emission.rgb + ambient(surface) * orm.r;
    color += shade(surface, scene.sun_direction.xyz) * scene.sun_color.rgb * sun_visibility(jitter);
    [[unroll]] for (int i = 0; i < LIGHTS; i++) {
        color += spot_light(surface, scene.lights[i]);
    }

    color = tone_map(TONE_MAP, fogged(color, to_camera));
    out_color = vec4(color + (jitter - 0.5) / 255.0, base.a);
}
