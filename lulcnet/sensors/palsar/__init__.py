"""The annual mosaics of ALOS PALSAR and PALSAR-2."""
