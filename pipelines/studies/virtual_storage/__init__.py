"""Flexible demand as a store, in a microgrid that changes mode (Maslak and Orlowski)."""
