"""Where state is kept, and how tables are read and results written."""
