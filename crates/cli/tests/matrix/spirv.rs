//! Shaders that do nothing, so that a driver compiles them quickly.

use ash::vk::ShaderStageFlags as Stage;

fn text(text: &str) -> Vec<u32> {
    let padded = [text.as_bytes(), &[0; 4]].concat();
    padded
        .as_chunks()
        .0
        .iter()
        .map(|word| u32::from_le_bytes(*word))
        .collect()
}

fn op(code: u32, words: &[u32]) -> Vec<u32> {
    [&[(words.len() as u32 + 1) << 16 | code], words].concat()
}

/// SPIR-V 1.4 with an entry point `main`. Each `number` gives other code.
pub fn shader(stage: Stage, number: u32) -> Vec<u32> {
    let (model, mode) = match stage {
        Stage::VERTEX => (0, vec![]),
        Stage::FRAGMENT => (4, op(16, &[1, 7])), // OriginUpperLeft
        Stage::COMPUTE => (5, op(16, &[1, 17, 1, 1, 1])), // LocalSize
        _ => (5313, vec![]),
    };
    let capability = match stage {
        Stage::RAYGEN_KHR => [op(17, &[4479]), op(10, &text("SPV_KHR_ray_tracing"))].concat(),
        _ => op(17, &[1]),
    };
    [
        vec![0x0723_0203, 0x0001_0400, 0, 7, 0],
        capability,
        op(14, &[0, 1]), // MemoryModel Logical GLSL450
        op(15, &[&[model, 1], &*text("main")].concat()), // EntryPoint
        mode,
        op(19, &[2]),            // TypeVoid
        op(33, &[3, 2]),         // TypeFunction
        op(21, &[5, 32, 0]),     // TypeInt
        op(43, &[5, 6, number]), // Constant
        op(54, &[2, 1, 0, 3]),   // Function
        op(248, &[4]),           // Label
        op(253, &[]),            // Return
        op(56, &[]),             // FunctionEnd
    ]
    .concat()
}
