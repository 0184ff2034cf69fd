// What every stage shares: the scene, noise and tone mapping.

// The variant's number. It seeds the noise, so no two variants compile to the same code.
layout(constant_id = 0) const uint SEED = 0;

const float PI = 3.14159265;
const int LIGHTS = 3;

struct Light {
    vec4 position_range;
    vec4 direction_cone;
    vec4 color;
};

layout(set = 0, binding = 0) uniform Scene {
    mat4 view_projection;
    mat4 shadow_projection;
    vec4 camera_time;
    vec4 sun_direction;
    vec4 sun_color;
    vec4 fog_color_density;
    vec4 wind;
    vec4 morph_weights;
    Light lights[LIGHTS];
} scene;

float saturate(float x) {
    return clamp(x, 0.0, 1.0);
}

float luminance(vec3 color) {
    return dot(color, vec3(0.2126, 0.7152, 0.0722));
}

// White noise in [0, 1).
float noise(uvec2 cell) {
    uint x = (cell.x + (cell.y << 16)) ^ SEED;
    x *= 0x9E3779B9u;
    x ^= x >> 15;
    x *= 0x9E3779B9u;
    return float(x >> 8) / 16777216.0;
}

// Tap `i` of `count`, spread evenly over the unit disc.
vec2 spiral(int i, int count) {
    const float GOLDEN_ANGLE = 2.39996323;
    float angle = float(i) * GOLDEN_ANGLE;
    return sqrt((float(i) + 0.5) / float(count)) * vec2(cos(angle), sin(angle));
}

mat2 rotation(float turns) {
    float s = sin(2.0 * PI * turns);
    float c = cos(2.0 * PI * turns);
    return mat2(c, s, -s, c);
}

vec3 tone_map(uint curve, vec3 color) {
    if (curve == 0) {
        return color / (1.0 + luminance(color));
    } else if (curve == 1) {
        return 1.0 - exp(-color);
    }
    return color * inversesqrt(1.0 + color * color);
}
