"""Files, devices, planning, running and accounting."""
