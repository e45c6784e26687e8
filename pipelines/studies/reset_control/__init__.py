"""A converter's current step under PI and under PI+CI reset control."""
