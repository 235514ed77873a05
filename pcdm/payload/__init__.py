"""A user's bytes in a frame's data bits: packets, and what has arrived of them."""
