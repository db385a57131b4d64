"""Bringing a calendar's bookings into line with an export of the hotel's own system."""
