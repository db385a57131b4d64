"""What a calendar's nights will be asked for: the forecast, cancellations, and demand that nobody logged."""
