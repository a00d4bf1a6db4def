"""The example studies that ship with Kalmanac, and the simulators that made them."""
