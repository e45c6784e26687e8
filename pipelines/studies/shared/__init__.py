"""What several studies use. Every folder beside this one is a study."""
