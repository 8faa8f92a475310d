"""A trial of the detector on a user's own history: known faults are added, and the alarms are compared with them."""
