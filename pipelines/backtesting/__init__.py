"""From a site to a controller at work: its plant, prices and briefs, and replays of it."""
