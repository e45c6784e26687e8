"""Challenge the champions with models trained on new data, once or over a replayed period."""
