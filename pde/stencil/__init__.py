"""The stencil engine: conservative differences, and BDF steps. Unlike a transform, they keep a tiny tail's digits."""
