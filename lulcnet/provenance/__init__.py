"""The provenance seam: what an input is, and the fingerprint of all that a result was made from."""
