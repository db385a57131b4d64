"""What a calendar shows its owner. Nothing here changes it."""
