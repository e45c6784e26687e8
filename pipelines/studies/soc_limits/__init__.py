"""Battery power limits that depend on the charge, in an island (Gomez Ancas, Hans and Schulz)."""
