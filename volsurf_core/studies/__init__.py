"""What surfaces say across dates and symbols."""
