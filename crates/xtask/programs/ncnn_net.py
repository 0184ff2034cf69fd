"""Has ncnn compile a chain of convolutions of different shapes, 120 unless an argument says.

The weights are zero, so no model file is needed.
"""

import sys

import ncnn


def describe(count: int) -> str:
    layers: list[str] = ["Input in 0 1 b0 0=16 1=16 2=8"]
    inputs: int = 8
    for i in range(count):
        outputs, kernel, activation = 8 + 4 * (i % 24), (1, 3, 5)[i % 3], (0, 1, 4, 0, 1)[i % 5]
        weights = outputs * inputs * kernel * kernel
        layers.append(f"Convolution c{i} 1 1 b{i} b{i + 1} 0={outputs} 1={kernel} 4={kernel // 2} 5=1 6={weights} 9={activation}")
        inputs = outputs
    return f"7767517\n{len(layers)} {len(layers)}\n" + "\n".join(layers) + "\n"


def main(count: int) -> None:
    net = ncnn.Net()
    net.opt.use_vulkan_compute = True
    net.set_vulkan_device(0)
    assert net.load_param_mem(describe(count)) == 0
    assert net.load_model(ncnn.DataReaderFromEmpty()) == 0
    net.clear()


main(int(sys.argv[1]) if sys.argv[1:] else 120)
