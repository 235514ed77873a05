"""The maths of the modem, on arrays."""
