#version 450
#extension GL_EXT_multiview : require

layout(constant_id = 0) const float SCALE = 1.0;

layout(location = 0) in vec2 place;
layout(location = 0) out vec4 color;

void main() {
    color = vec4(abs(place) * SCALE, gl_ViewIndex, 0.75);
}
