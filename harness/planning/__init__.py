"""From an experiment and a device to circuits, tasks, shots, time and dollars."""
