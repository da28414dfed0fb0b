"""How tanks that were judged afresh take up what was already known and published."""
