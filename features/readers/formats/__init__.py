"""Each file format as grids of text. What the cells mean is decided elsewhere."""
