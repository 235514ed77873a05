"""Constellations, mapping, demapping, the channel and synchronisation."""
