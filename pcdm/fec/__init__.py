"""LDPC codes: matrices, encoding and decoding."""
