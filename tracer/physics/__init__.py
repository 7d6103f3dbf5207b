"""The diode equation, datasheet methods and translation laws. Pure: no I/O."""
