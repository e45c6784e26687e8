"""Min-max unit commitment over saturating droop control (Pratap and Hofmann)."""
