"""The benchmark sites: where their series come from, how they are made, and their site files."""
