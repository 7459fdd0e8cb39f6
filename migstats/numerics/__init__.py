"""Private kernels: arrays in, frozen dataclasses out. Nothing here knows a label."""
