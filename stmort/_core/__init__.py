"""Small helpers under the data types: labels, grids, decoding, display and censoring. None is public."""
