"""A desktop BMS: cells, sensors, faults and publishers."""
