#version 450

layout(push_constant) uniform View { float scale; } view;

layout(location = 0) in vec2 position;
layout(location = 1) in vec3 color;
layout(location = 0) out vec3 shade;

void main() {
    gl_Position = vec4(position * view.scale, 0.0, 1.0);
    shade = color;
}
