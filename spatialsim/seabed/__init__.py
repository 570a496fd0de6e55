"""The operating model for animals that stay put: sizes on a mesh, and tows on a grid of cells."""
