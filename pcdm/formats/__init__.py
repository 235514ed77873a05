"""The formats of other SDR software: recordings, and GNU Radio's streams."""
