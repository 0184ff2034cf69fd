// The names that a Rust snippet which mentions `wgpu::` may use without declaring them.

async fn snippet(
    adapter: wgpu::Adapter,
    descriptor: wgpu::RenderPipelineDescriptor<'_>,
) -> Result<(), Box<dyn std::error::Error>> {
    SNIPPET;
    Ok(())
}
