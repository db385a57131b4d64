"""What cells say, in any notation: text, numbers, dates and statuses."""
