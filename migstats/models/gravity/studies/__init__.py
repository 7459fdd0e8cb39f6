"""Studies made of several gravity fits: the spatial family, the laws and local decay."""
