"""Four ways to run a battery that ages cell by cell (Li and Preindl)."""
