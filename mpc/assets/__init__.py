"""The hardware of a site, one kind to a module. `base` says what an asset is."""
