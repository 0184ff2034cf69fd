#version 450

layout(constant_id = 0) const float SCALE = 1.0;

layout(location = 0) in vec2 position;
layout(location = 0) out vec2 place;

void main() {
    gl_Position = vec4(position * SCALE, 0.5, 1.0);
    place = position;
}
