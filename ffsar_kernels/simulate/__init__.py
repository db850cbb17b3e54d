"""Raw echoes from scenes with known truth.

The signal model and the geometry here are written apart from the focusing's, so that a wrong sign in one
cannot cancel itself in the other.
"""
