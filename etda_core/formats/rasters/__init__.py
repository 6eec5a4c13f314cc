"""Maps that carry their own place: ESRI ASCII and GeoTIFF, and laying one over a grid."""
