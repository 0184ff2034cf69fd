#version 450

layout(triangles, cw) in;
layout(location = 0) in vec2 given[];
layout(location = 0) out vec2 place;

void main() {
    gl_Position = mat3x4(gl_in[0].gl_Position, gl_in[1].gl_Position, gl_in[2].gl_Position) * gl_TessCoord;
    place = mat3x2(given[0], given[1], given[2]) * gl_TessCoord;
}
