#version 450

layout(vertices = 3) out;
layout(location = 0) in vec2 given[];
layout(location = 0) out vec2 place[];

void main() {
    gl_out[gl_InvocationID].gl_Position = gl_in[gl_InvocationID].gl_Position;
    place[gl_InvocationID] = given[gl_InvocationID];
    gl_TessLevelInner[0] = gl_TessLevelOuter[gl_InvocationID] = 1.0;
}
