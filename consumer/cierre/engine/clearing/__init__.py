"""What accounts hold and owe: positions, limits, cash flows, exercise and delivery."""
