"""A controller at work on a system: what it may know at each step, and replays of a period."""
