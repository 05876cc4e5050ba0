"""C3D files, after the specification at c3d.org."""
