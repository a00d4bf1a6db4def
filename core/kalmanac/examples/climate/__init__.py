"""A seasonal energy-balance model with moisture, clouds and weather: a stand-in, not CAM."""
