"""Read Home Assistant: its history, statistics and price entities, and a site drafted from it."""
