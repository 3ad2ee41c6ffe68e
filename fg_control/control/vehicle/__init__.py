"""The controller's model of the vehicle, and what it learns of it in flight."""
