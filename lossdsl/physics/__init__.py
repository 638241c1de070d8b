"""Line laws, limits and linearisations, as numbers on one grid."""
