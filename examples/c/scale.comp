#version 450

// Each value of the constant makes another pipeline.
layout(constant_id = 0) const uint FACTOR = 1;

layout(local_size_x = 64) in;
layout(set = 0, binding = 0) buffer Values { uint values[]; };

void main() {
    values[gl_GlobalInvocationID.x] *= FACTOR;
}
