"""A run is lattice × rule × start × update × read-out. Each part has its plain reference here."""
