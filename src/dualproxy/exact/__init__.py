"""Checks certificates in rational arithmetic. It shares no code with the completion."""
