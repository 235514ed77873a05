"""Distributions, codebooks, their designers, and the matchers."""
