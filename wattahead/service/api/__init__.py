"""The HTTP server: its routes, the guard before them, its metrics and its pages."""
