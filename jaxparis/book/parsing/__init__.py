"""What the headers and the cells of a sheet mean."""
