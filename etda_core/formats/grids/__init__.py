"""Formats that hold a value for each cell of a grid, such as GRDECL."""
