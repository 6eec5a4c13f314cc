"""Maps that carry their own location: ESRI ASCII and GeoTIFF, and laying one over a grid."""
