"""Prior distributions and the coordinates in which methods see them."""
