"""Has pygfx draw one frame of material variants off screen, 80 unless an argument says fewer."""

import itertools
import sys

import numpy as np
import pygfx as gfx
from rendercanvas.offscreen import RenderCanvas


def build(count: int) -> gfx.Scene:
    scene = gfx.Scene()
    scene.add(gfx.AmbientLight(), gfx.DirectionalLight())
    texture, box = gfx.Texture(np.ones((4, 4, 4), "f4"), dim=2), gfx.box_geometry()
    kinds: list[type[gfx.Material]] = [
        gfx.MeshBasicMaterial, gfx.MeshPhongMaterial, gfx.MeshStandardMaterial, gfx.MeshPhysicalMaterial, gfx.MeshToonMaterial,
    ]
    variants = itertools.product(kinds, [None, texture], [False, True], [False, True], ["front", "both"])
    for kind, image, flat, wire, side in itertools.islice(variants, count):
        scene.add(gfx.Mesh(box, kind(map=image, flat_shading=flat, wireframe=wire, side=side)))
    return scene


canvas: RenderCanvas = RenderCanvas(size=(64, 64))
renderer: gfx.WgpuRenderer = gfx.WgpuRenderer(canvas)
renderer.render(build(int(sys.argv[1]) if sys.argv[1:] else 80), gfx.PerspectiveCamera())
canvas.draw()
