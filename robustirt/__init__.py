"""Item response calibration that resists guessing and careless answers."""
